"""Two-sample tests on many scores at once, with missing values and serial correlation allowed for."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import stats

Array = NDArray[np.float64]


class Sample(NamedTuple):
    #: (observations, scores), NaN where missing.
    values: Array
    #: Each score's correlation between one observation and the next; 0 for people.
    serial: Array | float = 0.0


class Outcome(NamedTuple):
    """Each is (scores,). The statistic is t, F or r, and `df` the error's degrees of freedom."""

    statistic: Array
    df: Array
    p: Array


class Moments(NamedTuple):
    mean: Array
    variance: Array
    #: The number of independent observations that would tell as much.
    n: Array


def moments(sample: Sample) -> Moments:
    """With no serial correlation, the usual mean, unbiased variance and count."""
    count = np.isfinite(sample.values).sum(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = np.nansum(sample.values, axis=0) / count
        spread = np.nansum(np.square(sample.values - mean), axis=0) / count
        n = np.where(count < 2, np.nan, _effective(count, sample.serial, least=2))
        return Moments(mean, spread * n / (n - 1), n)


def welch(first: Sample, second: Sample) -> Outcome:
    a, b = moments(first), moments(second)
    error_a, error_b = a.variance / a.n, b.variance / b.n
    df = np.square(error_a + error_b) / (np.square(error_a) / (a.n - 1) + np.square(error_b) / (b.n - 1))
    return _t_test(a.mean - b.mean, error_a + error_b, df)


def paired(first: Sample, second: Sample) -> Outcome:
    change = moments(Sample(first.values - second.values, (first.serial + second.serial) / 2))
    return _t_test(change.mean, change.variance / change.n, change.n - 1)


def one_way_anova(first: Sample, second: Sample) -> Outcome:
    """With two groups, F is the square of the pooled-variance t."""
    a, b = moments(first), moments(second)
    df = a.n + b.n - 2
    pooled = ((a.n - 1) * a.variance + (b.n - 1) * b.variance) / df
    return _squared(_t_test(a.mean - b.mean, pooled * (1 / a.n + 1 / b.n), df))


def repeated_measures_anova(first: Sample, second: Sample) -> Outcome:
    """With two conditions, F is the square of the paired t."""
    return _squared(paired(first, second))


def correlation(first: Sample, second: Sample) -> Outcome:
    both = np.isfinite(first.values + second.values)
    a, b = (np.where(both, sample.values, np.nan) for sample in (first, second))
    a, b = a - moments(Sample(a)).mean, b - moments(Sample(b)).mean
    r = np.clip(
        np.nansum(a * b, axis=0) / np.sqrt(np.nansum(a * a, axis=0) * np.nansum(b * b, axis=0)), -1, 1
    )
    count = both.sum(axis=0)
    # Bartlett: what counts is the product of the two series' serial correlations.
    df = np.where(count < 3, np.nan, _effective(count, first.serial * second.serial, least=3) - 2)
    return _t_test(r, (1 - r * r) / df, df)._replace(statistic=r)


class Test(NamedTuple):
    title: str
    symbol: str
    needs_pairs: bool
    function: Callable[[Sample, Sample], Outcome]

    def __call__(self, first: Sample, second: Sample) -> Outcome:
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.function(first, second)


TESTS = {
    "welch": Test("Welch's t test", "t", False, welch),
    "paired": Test("Paired t test", "t", True, paired),
    "anova": Test("One-way analysis of variance", "F", False, one_way_anova),
    "rm-anova": Test("Repeated-measures analysis of variance", "F", True, repeated_measures_anova),
    "correlation": Test("Pearson's correlation", "r", True, correlation),
}


def false_discovery(p: Array) -> Array:
    """Benjamini and Hochberg's adjusted p values. Scores that were not tested do not count."""
    tested = np.isfinite(p)
    corrected = np.full_like(p, np.nan)
    if tested.any():
        corrected[tested] = stats.false_discovery_control(p[tested])
    return corrected


def _effective(count: NDArray[np.integer], serial: Array | float, least: int) -> Array:
    """The effective size of a first-order autoregressive series."""
    return np.maximum(count * (1 - serial) / (1 + serial), least)


def _t_test(effect: Array, error_variance: Array, df: Array) -> Outcome:
    # A recording compared with itself has no effect and no error, which is t = 0 and not 0/0.
    t = np.where((effect == 0) & np.isfinite(df), 0.0, effect / np.sqrt(error_variance))
    return Outcome(t, df, 2 * stats.t.sf(np.abs(t), df))


def _squared(outcome: Outcome) -> Outcome:
    return outcome._replace(statistic=np.square(outcome.statistic))
