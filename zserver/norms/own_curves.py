"""A wide cohort's own age curves: what the published ones leave, for each measure and band over all places.

A sliding group alone would flatten a curve's bends, and its slope at the youngest and oldest ages.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from zserver.norms import ages
from zserver.norms.fitting import Array, Sample, people_ages, person_shares
from zserver.norms.splines import fit_splines
from zserver.norms.summary import moments
from zserver.norms.trend import AgeShift

#: Curves are fitted where the cohort spans this much of ln(age) without a gap, with this many people.
MIN_SPAN, MIN_PEOPLE = 1.0, 20


class OwnCurves:
    def __init__(self, samples: Sequence[Sample], shift: AgeShift, families: NDArray[np.intp]) -> None:
        self._samples, self._shift, self._families = samples, shift, families
        self._curves = None
        people = ages.ln_age(people_ages(samples))
        if len(people) >= MIN_PEOPLE and np.ptp(people) >= MIN_SPAN and np.diff(people).max() <= ages.GAP:
            own_ages = [sample.age for sample in samples]
            self._curves = fit_splines(own_ages, self._family_means(), person_shares(samples)).curves

    def moved_to(self, age: float) -> Sequence[Sample]:
        """The recordings, moved to this age along the curves, if there are any."""
        if self._curves is None:
            return self._samples
        beyond = self._curves(ages.ln_age([one.age for one in self._samples])) - self._curves(
            ages.ln_age(age)
        )
        return [one.lowered(by, self._families) for one, by in zip(self._samples, beyond, strict=True)]

    def _family_means(self) -> Array:
        """(recordings, families), against each score's own mean, so that a missing channel moves nothing."""
        total, count = np.zeros((2, len(self._families)))
        for links in self._at_common_age():
            total += np.nan_to_num(links)
            count += np.isfinite(links)
        typical, rows = total / np.maximum(count, 1), []
        for links in self._at_common_age():
            known = np.maximum(np.bincount(self._families, np.isfinite(links)), 1)
            rows.append(np.bincount(self._families, np.nan_to_num(links - typical)) / known)
        return np.array(rows)

    def _at_common_age(self) -> Iterator[Array]:
        for sample in self._samples:
            mean = moments(sample.load())[0]
            yield mean + self._shift(mean, sample.age, ages.COMMON_AGE)
