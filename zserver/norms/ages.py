"""The age model: where norms are fitted, who weighs in, the norm between those ages, and its coverage.

Ages are compared by their ratio, since the EEG changes as much from 6 to 8 as from 30 to 40.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from zserver.norms.table import FIT_ARRAYS, Fit
from zserver.norms.trend import AgeShift

# Distances are in ln(age).
ANCHOR_SPACING = 0.2
#: No anchor lies inside a stretch this long with nobody in it.
GAP = 0.3
#: A sliding group's Gaussian weights have the SD that reaches this many people, within these limits.
GROUP_PEOPLE = 60
GROUP_SD = (0.1, 0.35)
#: Nobody further off than this counts, unless the group would otherwise have fewer people than the minimum.
GROUP_REACH = 0.7
GROUP_MIN_PEOPLE = 10

#: People of all ages are compared after they are moved to this one along the published curves.
COMMON_AGE = 25

ADULT_AGE = 16
NEAR_ADULT, NEAR_CHILD = 0.3, 0.15
MEASURED_PEOPLE = 20
THIN_PEOPLE = 3
#: Ages are mostly recorded in whole years.
EDGE_YEARS = 1


class Coverage(NamedTuple):
    #: "measured", "thin", "extrapolated", or "baseline" for a personal table.
    status: str
    people: int
    text: str


def ln_age(age: ArrayLike) -> NDArray[np.floating]:
    return np.log(np.maximum(age, 0.1))


def anchor_ages(ages: Sequence[float]) -> tuple[float, ...]:
    """Evenly spread ages across each stretch that has people."""
    known = np.unique(ln_age(ages))
    runs = np.split(known, np.flatnonzero(np.diff(known) > GAP) + 1)
    spread = [
        np.linspace(run[0], run[-1], 1 + math.ceil((run[-1] - run[0]) / ANCHOR_SPACING)) for run in runs
    ]
    return tuple(np.unique(np.exp(np.concatenate(spread)).round(2)).tolist())


def group_weights(ages: Sequence[float], shares: NDArray[np.floating], anchor: float) -> NDArray[np.floating]:
    """The weight of each recording at an anchor. `shares` divides each person's 1 among their recordings."""
    distance = np.abs(ln_age(ages) - ln_age(anchor))
    order = np.argsort(distance, kind="stable")

    def reach(people: int) -> float:
        rank = int(np.searchsorted(np.cumsum(shares[order]), people - 1e-6))
        return float(distance[order[min(rank, len(order) - 1)]])

    sd = max(float(np.clip(reach(GROUP_PEOPLE), *GROUP_SD)), reach(GROUP_MIN_PEOPLE))
    counted = distance <= max(min(3 * sd, GROUP_REACH), reach(GROUP_MIN_PEOPLE))
    return shares * np.exp(-0.5 * (distance / sd) ** 2) * counted


def neighbours(anchors: Sequence[float], age: float) -> dict[int, float]:
    """The one or two anchors that make the norm at an age, with their shares."""
    position = float(np.interp(ln_age(age), ln_age(anchors), np.arange(len(anchors))))
    lower, share = int(position), position % 1
    return {lower: 1 - share, lower + 1: share} if share > 1e-9 else {lower: 1.0}


def blend(fits: Sequence[tuple[Fit, float, float]], age: float, shift: AgeShift) -> Fit:
    """The norm at an age from (fit, its age, its share), each first moved there along the age curves."""
    moved = [
        (fit.moved(shift(fit.centre, anchor, age), shift.widening(anchor, age)), share)
        for fit, anchor, share in fits
    ]
    return Fit(*(np.sum([share * getattr(fit, name) for fit, share in moved], axis=0) for name in FIT_ARRAYS))


def coverage(ages: Sequence[float], age: float) -> Coverage:
    """How many people near this age stand behind its norm."""
    ratio = math.exp(NEAR_ADULT if age >= ADULT_AGE else NEAR_CHILD)
    near = [other for other in ages if age / ratio <= other <= age * ratio]
    if not near:
        nearest = min(ages, key=lambda other: abs(other - age))
        text = f"Extrapolated: nobody near age {age:g} was measured; the nearest is {nearest:g}."
        return Coverage("extrapolated", 0, text)
    who = f"{len(near)} {'person' if len(near) == 1 else 'people'} aged {age_span(near)}"
    if len(near) < THIN_PEOPLE or not min(near) <= age < max(near) + EDGE_YEARS:
        return Coverage("extrapolated", len(near), f"Extrapolated to age {age:g} from {who}.")
    if len(near) < MEASURED_PEOPLE:
        return Coverage("thin", len(near), f"Thin: only {who} were measured near age {age:g}.")
    return Coverage("measured", len(near), f"Measured in {who}.")


def age_span(ages: Sequence[float]) -> str:
    youngest, oldest = round(min(ages), 1), round(max(ages), 1)
    return f"{youngest:g}" if youngest == oldest else f"{youngest:g} to {oldest:g}"
