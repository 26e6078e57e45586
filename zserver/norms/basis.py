"""What each score's norm rests on at one age: people of that age, a published curve, or other ages."""

from collections.abc import Mapping

import numpy as np

from zserver.norms.ages import Coverage
from zserver.norms.fitting import families_of
from zserver.norms.table import Fit, Group
from zserver.norms.trend import AgeShift

#: From people near this age; moved here along the published curves; as in the nearest people, unchanged.
BASES = MEASURED, MODELLED, UNADJUSTED = "measured", "modelled", "unadjusted"
#: Any curve moves a score between these ages.
_CHILD, _ADULT = 8, 40


def family_bases(group: Group, fit: Fit, coverage: Coverage, shift: AgeShift) -> dict[str, str]:
    """By measure/band."""
    names, members = families_of(group.ids)
    if coverage.status != "extrapolated":
        return dict.fromkeys(names, MEASURED)
    moved = np.bincount(members, np.abs(shift(fit.centre, _CHILD, _ADULT)) > 1e-6)
    return {name: MODELLED if count else UNADJUSTED for name, count in zip(names, moved, strict=True)}


def basis_patterns(bases: Mapping[str, str]) -> dict[str, list[str]]:
    """For each basis, the patterns that select its scores: a whole measure in one, where its bands agree."""
    by_measure: dict[str, dict[str, str]] = {}
    for family, basis in bases.items():
        by_measure.setdefault(family.partition("/")[0], {})[family] = basis
    patterns: dict[str, list[str]] = {basis: [] for basis in BASES}
    for measure, own in by_measure.items():
        kinds = set(own.values())
        for name, basis in ({measure: kinds.pop()} if len(kinds) == 1 else own).items():
            patterns[basis].append(f"{name}/*")
    return patterns


def basis_sentences(bases: Mapping[str, str], borrows: bool) -> list[str]:
    """What to add to the words about coverage."""
    kinds, sentences = set(bases.values()), []
    if MODELLED in kinds:
        rest = "; other bands, coherence and phase are not adjusted for age" if UNADJUSTED in kinds else ""
        sentences.append(f"Power is modelled where there are published age curves{rest}.")
    elif UNADJUSTED in kinds:
        sentences.append("No score is adjusted for age.")
    if borrows:
        sentences.append("Partly modelled from the larger sample with eyes closed.")
    return sentences
