"""The figures under Validation in docs/norms.md.

python -m benchmarks.norms COHORT.csv CACHE
"""

import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np

from zserver.analysis.fft.kind import KIND
from zserver.norms.build import trend_for
from zserver.norms.cohort import read_cohort
from zserver.norms.fitting import Array
from zserver.norms.gather import BuildOptions, Gathered, Pool, gather
from zserver.norms.instantaneous import INSTANTANEOUS
from zserver.norms.level import is_power, level_of
from zserver.norms.model import CohortModel, GroupModel
from zserver.norms.summary import moments, node_weights
from zserver.norms.trend import Trend
from zserver.norms.validation import cross_validate, deal_people, fits_without

OLD_FROM = 50


def trials(gathered: Gathered, trend: Trend | None) -> None:
    """Each trial's range over the six measures."""
    for trial in cross_validate(gathered, trend):
        mean, sd, _, _, _, beyond_2, beyond_3, _ = np.array([trial.figures(m) for m in trial.measures]).T
        ranges = " | ".join(f"{own.min():.2f} to {own.max():.2f}" for own in (sd, beyond_2, beyond_3))
        worst = np.abs(mean).argmax()
        print(f"{trial.title} | {mean[worst]:+.3f} {trial.measures[worst]} | {ranges}", flush=True)


def surprises(cohort: CohortModel, pool: Pool, splits: list[set[str]], measures: tuple[str, ...]) -> Array:
    """(people,): minus the log-likelihood of a typical score under the norm without that person."""
    # The FFT's single frequencies would outnumber the bands.
    chosen = [score_id.startswith(measures) and "Hz" not in score_id for score_id in pool.ids]
    found = []
    for left_out in splits:
        for sample, fits in fits_without(cohort, pool, left_out):
            sd = fits.plain.sd() / fits.plain.gain
            mean, variance = moments(sample.load())
            square = ((mean - fits.plain.centre) ** 2 + variance) / sd**2
            # One wild score must not decide.
            found.append(np.nanmean((np.minimum(square, 25) / 2 + np.log(sd))[chosen]))
    return np.array(found)


def report(what: str, pool: Pool, without: Array, with_it: Array) -> None:
    gains = 1000 * (without - with_it)
    print(f"{what}, {pool.montage}: {gains.mean():+.1f} ± {gains.std(ddof=1) / len(gains) ** 0.5:.1f}")


def changes(gathered: Gathered, trend: Trend) -> None:
    """What each piece of modelling gains in log-likelihood, in thousandths, with its standard error."""
    whole = CohortModel(gathered, trend)
    alone, level = (CohortModel(gathered, replace(trend, **{n: None})) for n in ("eyes_effect", "spread"))
    for pool in gathered.pools:
        if pool.eyes == "open":
            every, power = (
                (pool, deal_people(pool), ("",)),
                (pool, deal_people(pool), ("abs", "rel", "ratio")),
            )
            with patch("zserver.norms.borrowing.MEAN_PEOPLE", 0):
                report("Borrowed spread", pool, surprises(alone, *every), surprises(whole, *every))
                own_mean = surprises(whole, *power)
            report("Borrowed mean", pool, own_mean, surprises(whole, *power))
        elif old := {sample.person for sample in pool.samples if sample.age >= OLD_FROM}:
            bands = tuple(f"abs_power/{band}/" for band in ("delta", "theta", "alpha", "beta"))
            for strength in (0.5, 1):
                with patch("zserver.norms.trend.SPREAD_STRENGTH", strength):
                    both = (surprises(cohort, pool, [old], bands) for cohort in (level, whole))
                    report(f"Spread that follows age at {strength}", pool, *both)


def without_gain(cohort: CohortModel, pool: Pool) -> Iterator[tuple[float, float]]:
    """For each person left out, the mean and mean square of power Z with their own level removed."""
    power = is_power(pool.ids) & np.array(["Hz" not in score_id for score_id in pool.ids])
    for left_out in deal_people(pool, 10):
        model = GroupModel(cohort, pool, left_out)
        spread = model.level_spread()
        assert spread is not None
        for sample in (one for one in pool.samples if one.person in left_out):
            fit = model.at_age(sample.age).transformed
            zmap = replace(fit, between=fit.between * spread.variance_left(pool.ids, pool.channels)).zmap()
            level, links = level_of(pool.ids, pool.channels, zmap), sample.load()
            own = np.median(links[:, [pool.ids.index(score_id) for score_id in level.ids]], axis=0)
            z = zmap(links - np.nanmean(own - level.typical))[:, power]
            yield np.nanmean(node_weights(len(z)) @ z), np.nanmean(node_weights(len(z)) @ z**2)


if __name__ == "__main__":
    cohort_file, cache = map(Path, sys.argv[1:3])
    curves = trend_for(cohort_file)
    assert curves is not None
    for kind in (KIND, INSTANTANEOUS):
        print(f"\n{kind.name}")
        summaries = gather(read_cohort(cohort_file), BuildOptions(kind, cache=cache, jobs=1))
        changes(summaries, curves)
        for group in summaries.pools:
            z_mean, z_square = np.mean(list(without_gain(CohortModel(summaries, curves), group)), axis=0)
            print(f"Gain removed, eyes {group.eyes}, {group.montage}: {z_mean:+.2f}, SD {z_square**0.5:.2f}")
        trials(summaries, curves)
