"""EGI's HydroCel nets, whose electrodes are numbered: which net it is, and which of them lie at the sites."""

import re
from collections.abc import Collection, Sequence

import numpy as np
from numpy.typing import NDArray

from zserver.acquisition.labels import AVERAGE, UNKNOWN, Label, parse_label
from zserver.acquisition.mastoids import MASTOID_SITES
from zserver.sites import SITES, site_named

#: By size, the electrodes for `SITES` and then for the mastoids. The one after the last is the reference, Cz.
_NUMBERS = {
    32: (1, 2, 11, 3, 17, 4, 12, 13, 5, 33, 6, 14, 15, 7, 19, 8, 16, 9, 10, 23, 24),
    64: (10, 5, 18, 12, 6, 60, 58, 24, 20, 65, 50, 52, 30, 28, 34, 42, 44, 35, 39, 29, 47),
    128: (22, 9, 33, 24, 11, 124, 122, 45, 36, 129, 104, 108, 58, 52, 62, 92, 96, 70, 83, 57, 100),
    256: (37, 18, 47, 36, 21, 224, 2, 69, 59, 257, 183, 202, 96, 87, 101, 153, 170, 116, 150, 94, 190),
}
#: By size, each electrode's site.
NETS = {
    size: {f"E{number}": site for number, site in zip(numbers, (*SITES, *MASTOID_SITES), strict=True)}
    for size, numbers in _NUMBERS.items()
}
#: Other makers number their electrodes too, but only in caps smaller than this.
_PLAINLY_EGI = 128
#: Cleaned data lack some electrodes, and infants' nets the last four, which lie on the face.
_MIN_SHARE, _FACE = 0.75, 4
#: Against the average, the mean of all electrodes has less than this share of a typical one's amplitude.
_AVERAGE_SHARE = 0.05

_NUMBERED = re.compile(r"E(\d{1,3})", re.I)
_VERTEX = re.compile(r"vref|vertex( ref(erence)?)?", re.I)
_HYDROCEL = re.compile(r"hydro ?cel|hc ?gsn", re.I)
#: The older GSN 200 nets are numbered differently.
_OTHER_CAP = re.compile(
    r"gsn[ _-]?200|biosemi|brain ?products|acticap|easycap|waveguard|neuroscan|g\.tec", re.I
)
#: The Healthy Brain Network's sidecars give these words for its HydroCel nets.
_MISNAMED_HYDROCEL = "128-channel GSN 200 v.2.1"


def with_sites(
    found: dict[int, Label], given: Collection[str], device: str
) -> tuple[dict[int, Label], int | None, list[str]]:
    """The labels with the sites of an EGI net named; the net's size; and warnings."""
    if lists := [name.lower() for name in given if "=" not in name]:
        return found, next((size for size in NETS if lists == [f"hydrocel{size}"]), None), []
    names = [label.name for label in found.values()]
    renames = [[parse_label(part).name for part in name.split("=", 1)] for name in given]
    # What the user puts at a site goes before the net's own choice.
    taken = {*names, *(new for old, new in renames if old.upper() in map(str.upper, names))}
    if not (net := _net_size(names, device)):
        size = None if given else likely_size(names)
        hint = f"If this is an EGI HydroCel net, give hydrocel{size} as `channels` to name its 10-20 sites."
        return found, None, [hint] if size else []
    named = dict(found)
    for column, label in found.items():
        if (site := site_of(label.name, net)) and site not in taken:
            named[column] = Label(site, UNKNOWN, True)
            taken.add(site)
    return named, net, []


def _net_size(names: Sequence[str], device: str = "") -> int | None:
    """The HydroCel net that these channel names and the maker's words show, if they show one."""
    size = likely_size(names)
    if size is None or _HYDROCEL.search(device) or _MISNAMED_HYDROCEL in device:
        return size
    return size if size >= _PLAINLY_EGI and not _OTHER_CAP.search(device) else None


def likely_size(names: Sequence[str]) -> int | None:
    """The size of net that the numbers would fit, whoever made it."""
    numbers = {int(found[1]) for found in map(_NUMBERED.fullmatch, names) if found}
    if not numbers or set(map(site_named, names)) - {None, "Cz"}:
        return None
    fitting = (size for size in NETS if size - _FACE <= max(numbers) <= size + 1)
    return next((size for size in fitting if len(numbers) >= _MIN_SHARE * size), None)


def site_of(name: str, size: int) -> str | None:
    return "Cz" if _VERTEX.fullmatch(name) else NETS[size].get(name.upper())


def own_reference(samples: NDArray[np.float64] | None) -> str:
    """A net records against Cz, but cleaned data are often against the average of its electrodes."""
    if samples is None or len(samples) < 2:
        return "Cz"
    with np.errstate(all="ignore"):
        steps = np.diff(samples, axis=0)
        common, typical = np.median(np.abs(steps.mean(axis=1))), np.median(np.abs(steps))
    return AVERAGE if common < _AVERAGE_SHARE * typical else "Cz"


def net_note(size: int) -> str:
    return (
        f"The electrodes are taken to be those of an EGI HydroCel net of {size}, and the nearest stand in "
        "for the 10-20 sites. Some lie 2 cm or more from them."
    )
