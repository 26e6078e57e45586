"""Which board is read, where it is, and how it is wired. The answer is remembered in the data folder."""

import json
import re
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from zserver.acquisition.boards.catalogue import BOARDS, Board
from zserver.acquisition.description import Description
from zserver.acquisition.labels import UNKNOWN
from zserver.acquisition.layout import Layout
from zserver.acquisition.reference import in_words
from zserver.errors import ZServerError
from zserver.saving import atomic_write
from zserver.settings import InputOptions, stored_input_options

FORMAT_VERSION = 1
#: How a source's name ends, which tells a board from an LSL stream in a session's record.
DIRECT, PLAYBACK = " (BrainFlow)", " (BrainFlow playback)"
_FOLDER = "boards"
#: macOS gives a UUID in place of a Bluetooth address.
_BLUETOOTH_ADDRESS = re.compile(
    r"([0-9a-f]{2}:){5}[0-9a-f]{2}|[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}", re.I
)
#: The port on this computer to which a WiFi shield is told to send.
_WIFI_PORT = 6789


@dataclass(frozen=True)
class BoardChoice:
    board: Board
    options: InputOptions = field(default_factory=InputOptions)
    #: None takes the only dongle of the board's kind.
    serial_port: str | None = None
    #: Its name, serial number or address. None takes the first that answers.
    board_id: str | None = None
    #: A file that BrainFlow recorded from such a board, to be played back in its place.
    board_file: Path | None = None

    def __post_init__(self) -> None:
        board = self.board
        # Wiring that does not fit the board is refused here.
        _ = self.layout
        if self.board_file:
            if not self.board_file.is_file():
                raise ZServerError(f"`board_file` is {self.board_file}, and there is no such file.")
        elif board.link == "wifi" and not self.board_id:
            raise ZServerError(
                f"Give the IP address of the {board.title} as `board_id`, such as 192.168.4.1."
            )
        elif board.link == "serial" and not (self.serial_port or board.dongle):
            raise ZServerError(f"Give the `serial_port` of the {board.title}.")
        elif board.link != "serial" and self.serial_port:
            raise ZServerError(f"The {board.title} has no serial port; leave `serial_port` out.")

    @property
    def name(self) -> str:
        """The source's name, as sessions record it."""
        return self.board.title + (PLAYBACK if self.board_file else DIRECT)

    @property
    def is_wired(self) -> bool:
        return bool(self.options.channels or self.board.built_in_sites)

    @cached_property
    def layout(self) -> Layout:
        """As far as it is known before any signal has come."""
        return self.description(self.board.channel_count, 0).layout(self.options)

    @property
    def leads(self) -> dict[int, str]:
        """The site of each input that is used, counted from 0."""
        inputs = zip(self.layout.columns, self.layout.channels, self.layout.uv_per_count, strict=True)
        # A reference that has been restored as a channel has no input, and a factor of 0.
        return {column: name for column, name, factor in inputs if factor}

    @property
    def wiring_words(self) -> str:
        """As in "1 C3, 2 C4, against A1"."""
        leads = ", ".join(f"{column + 1} {name}" for column, name in self.leads.items())
        reference = self.layout.reference
        return leads if reference == UNKNOWN else f"{leads}, against {in_words(reference)}"

    def description(self, channel_count: int, rate_hz: float) -> Description:
        """BrainFlow's names for loose leads are a guess, and are never used."""
        board, blank = self.board, ("",) * channel_count
        labels = tuple(site.strip("-") for site in board.built_in_sites) or blank
        # An input that a headset leaves unused is read only if the user names it.
        types = tuple("unused" if site == "-" else "" for site in board.built_in_sites) or blank
        return Description(labels, types, (board.unit,) * channel_count, rate_hz, board.reference, "")

    def brainflow_settings(self, serial_port: str | None) -> dict[str, Any]:
        if self.board_file:
            return {"file": str(self.board_file)}
        if self.board.link == "wifi":
            return {"ip_address": self.board_id, "ip_port": _WIFI_PORT}
        identity = self.board_id or ""
        key = "mac_address" if _BLUETOOTH_ADDRESS.fullmatch(identity) else "serial_number"
        return {"serial_port": serial_port or "", key: identity}

    def answers(self) -> dict[str, Any]:
        """What is remembered, as JSON values."""
        wiring = {"channels": self.options.channels, "reference": self.options.reference}
        return {"serial_port": self.serial_port, "board_id": self.board_id, **wiring}


def choose_board(data_dir: Path, board: Board, given: dict[str, Any]) -> BoardChoice:
    """From the fields of a `BoardChoice` and of its options. What is not `given` is as it was last time."""
    last = None if given.get("board_file") else remembered_board(data_dir, board)
    return _choice(board, (last.answers() if last else {}) | given)


def remember_board(data_dir: Path, choice: BoardChoice) -> None:
    """A file says nothing of how this computer's board is wired, and is not remembered."""
    if not choice.board_file:
        with atomic_write(_path(data_dir, choice.board), keep_copy=False) as file:
            file.write(json.dumps({"version": FORMAT_VERSION, **choice.answers()}, indent=1).encode())


def remembered_board(data_dir: Path, board: Board) -> BoardChoice | None:
    """None too if the answer cannot be read, so that the question is asked again."""
    try:
        answers = json.loads(_path(data_dir, board).read_bytes())
        if answers["version"] != FORMAT_VERSION:
            return None
        texts = {
            key: answers[key] and answers[key].strip() for key in ("serial_port", "board_id", "reference")
        }
        return _choice(board, texts | {"channels": answers["channels"]})
    except (OSError, ValueError, LookupError, TypeError, AttributeError, ZServerError):
        return None


def remembered_boards(data_dir: Path) -> list[BoardChoice]:
    return [choice for board in BOARDS.values() if (choice := remembered_board(data_dir, board))]


def forget_board(data_dir: Path, board: Board) -> None:
    _path(data_dir, board).unlink(missing_ok=True)


def _choice(board: Board, fields: dict[str, Any]) -> BoardChoice:
    options = dict(fields)
    place = {key: options.pop(key, None) for key in ("serial_port", "board_id", "board_file")}
    return BoardChoice(board, stored_input_options(options), **place)


def _path(data_dir: Path, board: Board) -> Path:
    return data_dir / _FOLDER / f"{board.name}.json"
