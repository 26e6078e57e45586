"""What a channel's label says: its electrode, its reference, or that it is not EEG."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from zserver.sites import EARS, site_named

LINKED_EARS = "linked-ears"
AVERAGE = "average"
UNKNOWN = "unknown"
MIXED = "mixed (A1 for some sites, A2 for others)"
#: What a description says of an amplifier that sends each electrode's own potential.
NOT_SUBTRACTED = "not subtracted"

_EAR_NAMES = {"a1": "A1", "m1": "A1", "a2": "A2", "m2": "A2"}
_EAR = r"(ear(lobe)?|mastoid)"
_LEFT, _RIGHT = rf"([am]1|tp9|e57|lm|left{_EAR}?)", rf"([am]2|tp10|e100|rm|right{_EAR}?)"
_BOTH_EARS = rf"({_LEFT}{_RIGHT}|{_RIGHT}{_LEFT}|[am]12|{_EAR}s)"
_JOINED = r"(link(ed)?|av(g|erage|eraged)?|mean|both|two|bilateral|joined|connected|combined)"
#: Matched against a reference's letters and digits, once the `_FILLER` words are gone.
_REFERENCE_NAMES = {
    LINKED_EARS: rf"le|lm|aa|linked|{_JOINED}+{_EAR}{_BOTH_EARS}?"
    rf"|{_JOINED}*{_BOTH_EARS}{{1,3}}{_EAR}?{_JOINED}?",
    AVERAGE: r"av|ave|avg|avr|averef|avgref|ar|car"
    r"|(car)?(common|global|grand)?(averaged?|avg)(all)?(eeg|scalp)?(channels)?(car)?",
    UNKNOWN: r"|ref\d?|rf|common|unknown|na|nan|none|gnd|\d+|ch\d+|eeg|raw|filtered|[umn]?v",
    MIXED: r"mixed.*|(ipsi|contra)lateral.*",
    "A1": rf"left{_EAR}([am]1|tp9)?|([am]1|tp9)left{_EAR}",
    "A2": rf"right{_EAR}([am]2|tp10)?|([am]2|tp10)right{_EAR}",
    # EGI calls the vertex VREF, or numbers it after the net's last electrode.
    "Cz": r"(vertex|vref|e129|e257|cz(?=.))(vertex|vref|e?(33|65|129|257)|cz){0,2}",
    "CMS": r"(biosemi)?(cms|commonmodesense)(cms|active|passive|drl|drivenrightleg|biosemi)*",
    "nose": r"(tip)?nose(tip)?",
}
_FILLER = re.compile(
    r"/\s*2|\b(ref(erenced?)?|electrodes?|placed|located|site|position|single|online|digitally|physically"
    r"|offline|algebraically|mathematically|re-referenced|rereferenced|(channel|sensor)(?! ?\d)"
    r"|was|is|over|from|against|on|at|to|of|the|and)\b"
)
#: What makers put before an electrode's name: the kind of signal, or the number of the input.
_PREFIX = re.compile(r"^(eeg|raw|pol)[ ._:-]+(?=.*[a-z])", re.I)
_NUMBERED = re.compile(r"^(eeg|ch|chan|channel)? ?\d{1,3}[.:)]? +", re.I)
_INPUT_NUMBER = re.compile(r"\s*[(\[]\d+[)\]]$|-\d+$")
#: An electrode, and then its reference: after a separator, in brackets, or as in C3M2 with nothing between.
_PARTS = re.compile(r"(.*?)\.*(?:\s*[-–−:/_ ,(\[]\s*(.*)|(?<=[\dz])([am][12]|a1a2|le|ref|avg))?", re.I | re.S)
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

    @property
    def is_ear_difference(self) -> bool:
        return {self.name, self.reference} == set(EARS)


def parse_label(label: str) -> Label:
    """Reads spellings such as `EEG Fp1-LE`, `POL A1`, `Fc5.`, `Fp1[1]`, `T7/T3`, `RAW_TP9` and `Cz (uV)`."""
    text = _strip(label)
    head, tail = _split(_NUMBERED.sub("", text))
    if not (name := _electrode_named(head)):
        return Label(plain_name(text), UNKNOWN, False)
    second, rest = _split(tail)
    # T7/T3 is one electrode's two names, whereas Cz-Cz is the reference against itself.
    if _electrode_named(second.rstrip(")]")) == name and second.lower() != head.lower():
        tail = rest
    return Label(name, reference_named(_INPUT_NUMBER.sub("", tail)), True)


def is_electrode(name: str) -> bool:
    return _electrode_named(name) is not None


def plain_name(label: str) -> str:
    """The label without what would break a score id or a glob pattern."""
    return re.sub(r"[^\w .+#']+", "_", label).strip("_ ")[:40]


def is_not_eeg(label: str) -> bool:
    """Whether the label names a counter, trigger, sensor or spare input, whatever type it is given."""
    return bool(_NOT_EEG.search(_strip(label)))


def reference_named(text: str) -> str:
    """`linked-ears`, `average`, `unknown`, or the name of the reference electrode."""
    letters = re.sub(r"[^a-z0-9]", "", _FILLER.sub("", text[:200].lower().replace("_", " ")))
    for name, pattern in _REFERENCE_NAMES.items():
        if re.fullmatch(pattern, letters):
            return name
    return _electrode_named(letters) or plain_name(text)


def are_sockets(labels: Sequence[str], device: str) -> bool:
    """Whether these are BioSemi's socket numbers, among which A1, A2, C3 and F7 are not those electrodes."""
    names = [_strip(label) for label in labels]
    if {"A3", "A4"} <= set(names) or {"B1", "B2"} <= set(names):
        return True
    return "biosemi" in device.lower() and names[:1] == ["A1"] and all(map(_SOCKET.fullmatch, names))


def is_socket(label: str) -> bool:
    return bool(_SOCKET.fullmatch(_strip(label)))


def _split(text: str) -> tuple[str, str]:
    parts = _PARTS.fullmatch(text)
    assert parts is not None
    return parts[1], parts[2] or parts[3] or ""


def _strip(label: str) -> str:
    text = re.sub(r"\s*[(\[]\s*[uµμmn]?V\s*[)\]]$", "", label.strip().strip("'\"")[:200], flags=re.I)
    return _PREFIX.sub("", text).strip(". ")


def _electrode_named(text: str) -> str | None:
    if name := site_named(text) or _EAR_NAMES.get(text.lower()):
        return name
    if _ELECTRODE.fullmatch(text):
        return text.upper().replace("Z", "z").replace("FP", "Fp").replace("H", "h")
    return None
