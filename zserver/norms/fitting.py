"""Fitting norms to summaries. Every pass reads one summary at a time, so memory is flat in the people."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from zserver.engine.zmap import ZMap
from zserver.norms import ages
from zserver.norms.summary import moments
from zserver.norms.table import Fit
from zserver.norms.transform import FAMILY_PEOPLE, Histogram
from zserver.norms.trend import AgeShift

MIN_PEOPLE = 3
#: Ridge penalty on the slope against ln(age) that is left after the published curves: people differ by
#: about as much as the curves may be wrong over one unit of ln(age). Many people outweigh it; few do not.
SLOPE_PENALTY = 1.0
#: A link that varies less than this is constant, and has no Z score.
MIN_LINK_SD = 1e-4

Array = NDArray[np.floating]


class Sample(NamedTuple):
    """One recording in a group."""

    person: str
    age: float
    site: str
    #: Reads its (nodes, scores) summary, in the order of the group's ids.
    load: Callable[[], Array]

    def lowered(self, by: Array, columns: NDArray[np.intp] | slice = slice(None)) -> "Sample":
        """With `by[columns]` taken from its links as they are read."""
        return self._replace(load=lambda: self.load() - by[columns].astype(np.float32))


class Fits(NamedTuple):
    #: With the link taken as Gaussian, to show what the transform gains.
    plain: Fit
    transformed: Fit


class OfPerson(Protocol):
    @property
    def person(self) -> str: ...


def person_shares(samples: Sequence[OfPerson]) -> Array:
    """Each person weighs 1, however many recordings they have."""
    recordings = Counter(sample.person for sample in samples)
    return np.array([1 / recordings[sample.person] for sample in samples])


def people_ages(samples: Sequence[Sample]) -> tuple[float, ...]:
    """Rising, with each person once."""
    return tuple(sorted({sample.person: sample.age for sample in samples}.values()))


def families_of(ids: Sequence[str]) -> tuple[list[str], NDArray[np.intp]]:
    """The distinct measure/band pairs in order of appearance, and which of them each score has."""
    index: dict[str, int] = {}
    members = np.array([index.setdefault(score_id.rpartition("/")[0], len(index)) for score_id in ids])
    return list(index), members


def fit_age(
    samples: Sequence[Sample], anchor: float, shift: AgeShift, families: NDArray[np.intp], instantaneous: bool
) -> Fits:
    """The norm at one age, from the sliding group around it."""
    shares = person_shares(samples)
    weights = ages.group_weights([sample.age for sample in samples], shares, anchor)
    members = [member for member in zip(samples, weights, shares, strict=True) if member[1] > 0]

    def on_curves() -> Iterable[tuple[Array, Array, float, float]]:
        """Each summary moved to the anchor along the curves, its weights, share and distance in ln(age)."""
        for sample, weight, share in members:
            quantiles = sample.load()
            middle = quantiles[len(quantiles) // 2]
            moved = quantiles + shift(middle, sample.age, anchor).astype(np.float32)
            yield (
                moved,
                weight * np.isfinite(middle),
                share,
                float(ages.ln_age(sample.age) - ages.ln_age(anchor)),
            )

    # Scores that nobody has divide 0 by 0, and stay NaN.
    with np.errstate(invalid="ignore", divide="ignore"):
        sums = np.zeros((9, len(families)))
        for quantiles, weight, share, x in on_curves():
            y, variance = np.nan_to_num(moments(quantiles)).astype(float)
            terms = (1, x, x * x, y, x * y, y * y, variance, weight / share)
            sums += [*(weight * term for term in terms), share * (weight > 0)]
        total, heads = sums[0], sums[8]
        x, xx, y, xy, yy, variance, own_weight = sums[1:8] / total
        people = total / own_weight
        slope = (xy - x * y) / (xx - x * x + SLOPE_PENALTY / total)
        mean = y - slope * x
        spread = np.maximum(yy - y * y - 2 * slope * (xy - x * y) + slope**2 * (xx - x * x), 0)
        sd = np.sqrt(variance + spread)
        sd[(heads < MIN_PEOPLE - 1e-6) | (sd < MIN_LINK_SD)] = np.nan

        def standardised() -> Iterable[tuple[Array, Array]]:
            for quantiles, weight, _, x in on_curves():
                residual = quantiles - (mean + slope * x).astype(np.float32)
                yield residual / sd.astype(np.float32), weight * np.isfinite(sd)

        line = ZMap.identity(len(mean)).coefficients
        plain = Fit(mean, 1 / sd, line, variance / sd**2, spread / sd**2 * people / (people - 1), people)
        if not instantaneous:
            return Fits(plain, plain)
        family_share = FAMILY_PEOPLE / (FAMILY_PEOPLE + people)
        return Fits(plain, _fit_shape(standardised, mean, sd, people, families, family_share))


def fit_baseline(quantiles: Array, families: NDArray[np.intp]) -> Fit:
    """The norm of one recording against itself, which has no variance between people."""
    mean, variance = moments(quantiles)
    sd = np.where(variance >= MIN_LINK_SD**2, np.sqrt(variance), np.nan)
    only = [((quantiles - mean) / sd, np.isfinite(sd).astype(float))]
    with np.errstate(invalid="ignore", divide="ignore"):
        # Minutes of EEG show the tails about as badly as a few dozen people do.
        return _fit_shape(lambda: only, mean, sd, np.ones(len(mean)), families, np.full(len(mean), 0.5))


def _fit_shape(
    standardised: Callable[[], Iterable[tuple[Array, Array]]],
    mean: Array,
    sd: Array,
    people: Array,
    families: NDArray[np.intp],
    family_share: Array,
) -> Fit:
    """Fit the transform to (quantiles, weights) pairs, then measure its two variances on them."""
    histogram = Histogram(len(mean))
    for quantiles, weight in standardised():
        histogram.add(quantiles, weight)
    fitted = histogram.gaussianiser(families, np.nan_to_num(family_share))
    transform = ZMap(
        *(array.astype(np.float32) for array in (fitted.centre, fitted.gain, fitted.coefficients))
    )

    sums = np.zeros((4, len(mean)))
    for quantiles, weight in standardised():
        own_mean, variance = np.nan_to_num(moments(transform(quantiles))).astype(float)
        sums += [weight, weight * own_mean, weight * own_mean**2, weight * variance]
    level, square, within = sums[1:] / sums[0]
    between = np.maximum(square - level**2, 0) * np.where(people > 1, people / (people - 1), 0)
    shape = fitted.coefficients
    shape[0] -= level
    return Fit(mean + fitted.centre * sd, fitted.gain / sd, shape, within, between, people)
