"""Mastoids in place of the ears. They lie nearer to the brain, so it is always said when they stand in."""

import re
from collections.abc import Collection

from zserver.acquisition.labels import LINKED_EARS
from zserver.sites import EARS

MASTOIDS = (
    "Mastoids stand in for the ears in the linked-ears montage. They pick up more EEG than earlobes do, "
    "which changes the temporal sites most."
)
#: M1 and M2 are always read as the ears. These are also scalp sites, so they are only on request.
MASTOID_SITES = ("TP9", "TP10")
_EAR_OF = dict(zip(MASTOID_SITES, EARS, strict=True))
_WORDS = re.compile(r"mastoid|(?<![a-y])(m1|m2|m12|lm|rm|tp9|tp10|e57|e100)(?!\d|[a-ln-su-z])", re.I)


def stand_ins(names: Collection[str], reference: str) -> dict[str, str]:
    """The ear for which each mastoid site stands in. None does if there are ears, or if one is missing."""
    electrodes = {*names, reference}
    return _EAR_OF if set(_EAR_OF) <= electrodes and not electrodes & {LINKED_EARS, *EARS} else {}


def names_mastoid(text: str) -> bool:
    """Whether a label, or the words for a reference, speak of one."""
    return bool(_WORDS.search(text))
