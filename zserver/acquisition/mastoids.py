"""Mastoids in place of the ears. They lie nearer to the brain, so it is always said when they stand in."""

import re
from collections.abc import Collection, Sequence

from zserver.acquisition.labels import LINKED_EARS, Label, reference_named
from zserver.acquisition.reference import stated_reference
from zserver.acquisition.wiring import Wiring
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


def as_ears(labels: Sequence[Label], chosen: str, declared: str) -> dict[str, str]:
    """`stand_ins`, given the user's reference and the source's."""
    reference, _ = stated_reference(labels, chosen, declared)
    return stand_ins([label.name for label in labels], reference.name)


def uses_mastoids(wiring: Wiring, labels: Sequence[str], statements: Sequence[str]) -> bool:
    """Whether linked ears would rest on a mastoid, by the columns' labels or the words for the reference."""
    channels = wiring.channels
    if channels.reference != LINKED_EARS and not set(EARS) <= set(channels):
        return False
    ears = [
        labels[one.column]
        for name, one in zip(channels, wiring.inputs, strict=True)
        if name in EARS and one.uv_per_count
    ]
    if channels.reference in (LINKED_EARS, *EARS):
        ears += [text for text in statements if reference_named(text) == channels.reference]
        ears += [labels[one.column] for one in wiring.inputs if one.label.reference == channels.reference]
    return any(map(_WORDS.search, ears))
