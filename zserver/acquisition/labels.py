"""What a channel's label says: its electrode, its reference, or that it is not EEG."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from zserver.sites import site_named

LINKED_EARS = "linked-ears"
AVERAGE = "average"
UNKNOWN = "unknown"

_EAR_NAMES = {"a1": "A1", "m1": "A1", "a2": "A2", "m2": "A2"}
_REFERENCE_NAMES = {
    LINKED_EARS: r"le|lm|linked(ears?|mastoids?)|averaged?ears|[am]1[am]2|[am]2[am]1|[am]12|aa",
    AVERAGE: r"av|ave|avg|avr|average|ar|car|commonaverage",
    UNKNOWN: r"|ref\d?|reference|common|unknown|na|none|gnd|0",
}
# A 10-5 name. Its number is optional, since some tables have lost it.
_ELECTRODE = re.compile(
    r"(fp|afp|aff|af|ffc|fft|fcc|ftt|fc|ft|ccp|ttp|cpp|tpp|cp|tp|ppo|poo|po|oi|cb|[nfctpoi])(z|\d{1,2}h?)?",
    re.I,
)
_NOT_EEG = re.compile(
    r"e[ock]g|emg|ppg|gsr|aux|trig|marker|counter|time|batter|index|gyro|accel|quality|impedance|interpolat"
    r"|annotation|status|valid|digital|analog|not used|photic|package|packet|mkidx|stesync|spo2|pleth|pulse"
    r"|^(trg|sti|stim|event|sample|class|label|acc|mag|eda|resp|temp|dig|dc|aib|ref|gnd|cq|eq|loc|roc)(?![a-z])"
    r"|^(acc|mag)[xyz]$|^(ex|x|bip|erg)\d+$",
    re.I,
)
_SOCKET = re.compile(r"[A-H]\d{1,2}")


class Label(NamedTuple):
    #: The canonical name of a 10-20 site or an ear, else the cleaned label.
    name: str
    #: What follows the hyphen, as `reference_named` gives it.
    reference: str
    is_electrode: bool


def parse_label(label: str) -> Label:
    """Reads spellings such as `EEG Fp1-LE`, `Fc5.`, `RAW_TP9`, `EEG.AF3` and `Cz (uV)`."""
    text = _strip(label)
    head, *tail = re.split(r"\s*[-–:/_ ]\s*", text, maxsplit=1)
    if name := _electrode_named(head.rstrip(".")):
        return Label(name, reference_named("".join(tail)), True)
    return Label(plain_name(text), UNKNOWN, False)


def plain_name(label: str) -> str:
    """The label without what would break a score id or a glob pattern."""
    return re.sub(r"[^\w .+#']+", "_", label).strip("_ ")[:40]


def is_not_eeg(label: str) -> bool:
    """Whether the label names a counter, trigger, sensor or spare input, whatever type it is given."""
    return bool(_NOT_EEG.search(_strip(label))) or _is_ear_pair(label)


def reference_named(text: str) -> str:
    """`linked-ears`, `average`, `unknown`, or the name of the reference electrode."""
    letters = re.sub(r"[^a-z0-9]", "", text.lower().replace("/2", ""))
    for name, pattern in _REFERENCE_NAMES.items():
        if re.fullmatch(pattern, letters):
            return name
    return _electrode_named(letters) or plain_name(text)


def has_ear_difference(labels: Sequence[str]) -> bool:
    """Whether there is an A2-A1 channel, which amplifiers add when they reference to linked ears."""
    return any(map(_is_ear_pair, labels))


def are_sockets(labels: Sequence[str], device: str) -> bool:
    """Whether these are BioSemi's socket numbers, among which A1, A2, C3 and F7 are not those electrodes."""
    names = [_strip(label) for label in labels]
    if {"A3", "A4"} <= set(names) or {"B1", "B2"} <= set(names):
        return True
    return "biosemi" in device.lower() and names[:1] == ["A1"] and all(map(_SOCKET.fullmatch, names))


def is_socket(label: str) -> bool:
    return bool(_SOCKET.fullmatch(_strip(label)))


def _is_ear_pair(label: str) -> bool:
    return bool(re.fullmatch(r"[am][12]-[am][12]", _strip(label), re.I))


def _strip(label: str) -> str:
    text = re.sub(r"\s*[(\[]\s*[uµμmn]?V\s*[)\]]$", "", label.strip()[:200], flags=re.I)
    return re.sub(r"^(eeg|raw)[ ._:-]+(?=.*[a-z])", "", text, flags=re.I).strip(". ")


def _electrode_named(text: str) -> str | None:
    if name := site_named(text) or _EAR_NAMES.get(text.lower()):
        return name
    if _ELECTRODE.fullmatch(text):
        return text.upper().replace("Z", "z").replace("FP", "Fp").replace("H", "h")
    return None
