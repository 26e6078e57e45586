"""The boards that zserver reads, and what BrainFlow does not say about them. Nothing here loads a driver."""

import difflib
import importlib.metadata
import re
from typing import Literal, NamedTuple

from zserver.acquisition.boards import impedance
from zserver.acquisition.boards.impedance import ImpedanceMethod
from zserver.acquisition.boards.ports import UsbId
from zserver.errors import ZServerError

#: "serial" is a dongle or cable with a serial port, and "usb" one with its maker's own driver. A "wifi" board
#: has an address, and a "broadcast" one sends to the whole network.
Link = Literal["serial", "bluetooth", "usb", "wifi", "broadcast", "simulated"]

_OPENBCI_DONGLE, _BLED112_DONGLE = UsbId(0x0403, 0x6015), UsbId(0x2458, 0x0001)


class Board(NamedTuple):
    #: BrainFlow's own name for it, as cyton-daisy for CYTON_DAISY_BOARD.
    name: str
    title: str
    link: Link
    channel_count: int
    #: Where a headset's own build puts its electrodes. Empty if the user places the leads.
    built_in_sites: tuple[str, ...] = ()
    reference: str = ""
    dongle: UsbId | None = None
    impedance: ImpedanceMethod | None = None
    unit: str = "uV"
    #: Each sample comes in two packets. If the first is lost, BrainFlow repeats its old values and count.
    has_two_packets: bool = False

    @property
    def brainflow_name(self) -> str:
        return f"{self.name.upper().replace('-', '_')}_BOARD"


def _headset(name: str, title: str, link: Link, sites: str, reference: str = "") -> Board:
    return Board(name, title, link, len(sites.split()), tuple(sites.split()), reference)


def _with_dongle(board: Board) -> Board:
    title = f"{board.title}, BLED112 dongle"
    return board._replace(name=f"{board.name}-bled", title=title, link="serial", dongle=_BLED112_DONGLE)


def _muse(name: str, title: str) -> Board:
    return _headset(name, title, "bluetooth", "TP9 AF7 AF8 TP10", "Fpz")


def _eego(model: int, channel_count: int) -> Board:
    name, title = f"ant-neuro-ee-{model}", f"ANT Neuro eego EE-{model}"
    return Board(name, title, "usb", channel_count, impedance=impedance.EEGO, unit="V")


_CYTON = Board("cyton", "OpenBCI Cyton", "serial", 8, dongle=_OPENBCI_DONGLE, impedance=impedance.cyton(8))
_DAISY = _CYTON._replace(
    name="cyton-daisy",
    title="OpenBCI Cyton with Daisy",
    channel_count=16,
    impedance=impedance.cyton(16),
    has_two_packets=True,
)
_GANGLION = Board("ganglion-native", "OpenBCI Ganglion", "bluetooth", 4, impedance=impedance.GANGLION)
_MUSES = _muse("muse-2", "Muse 2"), _muse("muse-s", "Muse S"), _muse("muse-2016", "Muse 2016")
_BRAINBIT = _headset("brainbit", "BrainBit", "bluetooth", "T3 T4 O1 O2", "Fpz")
_EEGO_CHANNELS = {211: 64, 212: 32, 213: 16, 214: 32, 215: 64, 221: 16, 222: 32, 223: 32, 224: 64, 225: 64}
_EEGO_CHANNELS |= {411: 8, 430: 8, 511: 24}
#: Its channels are sine waves of 5, 10, 15 Hz and so on. From the sixth on, they would count as muscle.
_SYNTHETIC = _headset(
    "synthetic", "Synthetic board", "simulated", "Fz C3 Cz C4 Pz" + " -" * 11, "linked-ears"
)

BOARDS = {
    board.name: board
    for board in (
        _CYTON,
        _DAISY,
        _GANGLION,
        _with_dongle(_GANGLION)._replace(name="ganglion"),
        Board("cyton-wifi", "OpenBCI Cyton, WiFi shield", "wifi", 8),
        Board("cyton-daisy-wifi", "OpenBCI Cyton with Daisy, WiFi shield", "wifi", 16),
        Board("ganglion-wifi", "OpenBCI Ganglion, WiFi shield", "wifi", 4),
        Board("galea", "OpenBCI Galea", "wifi", 16),
        *_MUSES,
        _muse("muse-s-athena", "Muse S Athena"),
        *map(_with_dongle, _MUSES),
        _BRAINBIT._replace(impedance=impedance.BRAINBIT),
        _with_dongle(_BRAINBIT),
        Board("callibri-eeg", "Callibri", "bluetooth", 1),
        Board("unicorn", "Unicorn", "bluetooth", 8),
        _headset("crown", "Neurosity Crown", "broadcast", "CP3 C3 F5 PO3 PO4 F6 C4 CP4", "T4"),
        _headset("notion-1", "Neurosity Notion 1", "broadcast", "CP6 F6 C4 CP4 CP3 F5 C3 CP5", "T4"),
        _headset("notion-2", "Neurosity Notion 2", "broadcast", "CP5 F5 C3 CP3 CP6 F6 C4 CP4", "T4"),
        Board("enophone", "Enophone", "bluetooth", 4),
        Board("brainalive", "BrainAlive", "bluetooth", 8),
        Board("explore-4-chan", "Mentalab Explore 4", "bluetooth", 4),
        Board("explore-8-chan", "Mentalab Explore 8", "bluetooth", 8),
        Board("explore-plus-8-chan", "Mentalab Explore+ 8", "bluetooth", 8),
        Board("explore-plus-32-chan", "Mentalab Explore+ 32", "bluetooth", 32),
        Board("freeeeg32", "FreeEEG32", "serial", 32),
        Board("freeeeg128", "FreeEEG128", "serial", 128),
        Board("ironbci-32", "IronBCI 32", "serial", 32),
        Board("synchroni-uno-1-channels", "Synchroni Uno", "bluetooth", 1),
        Board("synchroni-trio-3-channels", "Synchroni Trio", "bluetooth", 2),
        Board("synchroni-octo-8-channels", "Synchroni Octo", "bluetooth", 7),
        Board("synchroni-pento-8-channels", "Synchroni Neo", "bluetooth", 8),
        Board("ob5000-8-channels", "OYMotion OB5000", "bluetooth", 8),
        Board("ob3000-24-channels", "OYMotion OB3000", "bluetooth", 23),
        *(_eego(model, count) for model, count in _EEGO_CHANNELS.items()),
        _SYNTHETIC._replace(impedance=impedance.SYNTHETIC),
    )
}


def board_named(name: str) -> Board:
    """Takes BrainFlow's spelling too, such as CYTON_DAISY_BOARD."""
    plain = re.sub(r"[-_ ]board$|[-_ ]", "", name.strip().lower())
    for board in BOARDS.values():
        if board.name.replace("-", "") == plain:
            return board
    if plain.startswith("playback"):
        raise ZServerError(
            "To play a file back, give it as `board_file`, and the board that made it as `board`."
        )
    close = [known for known in BOARDS if known.startswith(plain)] or difflib.get_close_matches(plain, BOARDS)
    raise ZServerError(f"`board` is {name[:40]!r}; use one of: {', '.join(close or BOARDS)}.")


def brainflow_version() -> str | None:
    """None if BrainFlow is not installed."""
    try:
        return importlib.metadata.version("brainflow")
    except importlib.metadata.PackageNotFoundError:
        return None


def require_brainflow() -> None:
    if brainflow_version() is None:
        raise ZServerError(
            "Boards are read through BrainFlow, which is not installed. Run zserver's launcher again, "
            'or in its folder run: pip install ".[boards]"',
            code="no-brainflow",
        )
