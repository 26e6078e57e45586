"""Channel orders of devices that send no electrode names. One applies only when the user names it."""

from typing import NamedTuple

from zserver.acquisition.labels import UNKNOWN
from zserver.acquisition.nets import NETS


class Preset(NamedTuple):
    #: The first EEG columns, in order. Later columns are left out.
    names: tuple[str, ...]
    #: How many columns the device sends once those labelled as something else are set aside.
    widths: range | tuple[int, ...]
    reference: str = UNKNOWN


def _preset(names: str, widths: range | tuple[int, ...], reference: str = UNKNOWN) -> Preset:
    return Preset(tuple(names.split()), widths, reference)


def _hydrocel(size: int) -> Preset:
    """Some programs store the reference as one more column."""
    labels = (f"E{number}" for number in range(1, size + 2))
    return Preset(tuple(NETS[size].get(label, label) for label in labels), (size, size + 1))


#: BioSemi subtracts no reference: its samples are relative to the common mode sense electrode.
BIOSEMI_REFERENCE = "CMS"

_CYTON = "Fp1 Fp2 C3 C4 T5 T6 O1 O2"

PRESETS = {
    "openbci8": _preset(_CYTON, (8,)),
    "openbci16": _preset(f"{_CYTON} F7 F8 F3 F4 T3 T4 P3 P4", (16,)),
    "unicorn": _preset("Fz C3 Cz C4 Pz PO7 Oz PO8", (8, 17)),
    "muse": _preset("TP9 AF7 AF8 TP10", (4, 5), "Fpz"),
    "mitsar": _preset("Fp1 Fp2 F7 F3 Fz F4 F8 T3 C3 Cz C4 T4 T5 P3 Pz P4 T6 O1 O2", range(19, 28)),
    "lexicor": _preset("Fp1 Fp2 F7 F8 F3 F4 T3 T4 C3 C4 T5 T6 P3 P4 O1 O2 Fz Cz Pz", range(19, 25)),
    "biosemi32": _preset(
        "Fp1 AF3 F7 F3 FC1 FC5 T7 C3 CP1 CP5 P7 P3 Pz PO3 O1 Oz "
        "O2 PO4 P4 P8 CP6 CP2 C4 T8 FC6 FC2 F4 F8 AF4 Fp2 Fz Cz",
        range(32, 41),
        BIOSEMI_REFERENCE,
    ),
    "biosemi64": _preset(
        "Fp1 AF7 AF3 F1 F3 F5 F7 FT7 FC5 FC3 FC1 C1 C3 C5 T7 TP7 "
        "CP5 CP3 CP1 P1 P3 P5 P7 P9 PO7 PO3 O1 Iz Oz POz Pz CPz "
        "Fpz Fp2 AF8 AF4 AFz Fz F2 F4 F6 F8 FT8 FC6 FC4 FC2 FCz Cz "
        "C2 C4 C6 T8 TP8 CP6 CP4 CP2 P2 P4 P6 P8 P10 PO8 PO4 O2",
        range(64, 73),
        BIOSEMI_REFERENCE,
    ),
    **{f"hydrocel{size}": _hydrocel(size) for size in NETS},
}
