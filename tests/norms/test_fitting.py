"""The fit, against distributions whose answers are known in closed form."""

import numpy as np
import pytest
from scipy import stats

from benchmarks.lifespan import CHECKED_AGES, true_ln_power
from zserver.norms import ages
from zserver.norms.fitting import Sample, families_of, fit_age, fit_baseline
from zserver.norms.summary import NODES, moments, summarise
from zserver.norms.trend import AgeShift

IDS = [f"abs_power/alpha/E{number}" for number in range(200)]
FAMILIES = families_of(IDS)[1]
NO_SHIFT = AgeShift(None, "closed", "average", IDS)


def person(name, age, level, within_sd=1.0, nodes=NODES):
    quantiles = (level + within_sd * nodes[:, None] + np.zeros(len(IDS))).astype(np.float32)
    return Sample(str(name), age, "site", lambda: quantiles)


def fit(samples, age=30, instantaneous=True):
    return fit_age(samples, age, NO_SHIFT, FAMILIES, instantaneous).transformed


def test_a_summary_has_the_quantiles_and_moments_of_its_finite_rows():
    rows = np.random.default_rng(0).gamma(3, size=(4000, 3))
    rows[::2, 1], rows[100:, 2] = np.nan, np.inf
    summary = summarise(rows)
    expected = np.nanquantile(rows[:, :2], stats.norm.cdf(NODES), axis=0, method="hazen")
    np.testing.assert_allclose(summary[:, :2], expected, rtol=1e-5)
    assert np.isnan(summary[:, 2]).all()
    np.testing.assert_allclose(
        np.array(moments(summary))[:, 0], [rows[:, 0].mean(), rows[:, 0].var()], rtol=0.02
    )


def test_the_log_of_exponential_power_becomes_gaussian():
    links = np.log(stats.expon.isf(stats.norm.sf(NODES)))[:, None]
    z = fit_baseline(links, np.array([0])).zmap()(links)[:, 0]
    assert np.abs(z - NODES)[np.abs(NODES) <= 3].max() < 0.15


def test_a_larger_value_has_a_larger_z_even_for_a_distribution_with_two_humps():
    rng = np.random.default_rng(1)
    rows = rng.choice([-5, 5], (3000, 20)) + rng.standard_t(3, (3000, 20)) * rng.uniform(0.05, 1, 20)
    zmap = fit_baseline(summarise(rows), np.arange(20)).zmap()
    assert (np.diff(zmap(np.linspace(-60, 60, 5000)[:, None]), axis=0) > 0).all()


def test_variance_within_and_between_people_are_kept_apart():
    rng = np.random.default_rng(2)
    result = fit([person(n, 30, rng.normal(0, 0.5, len(IDS))) for n in range(60)])
    assert np.mean(result.between / result.within) == pytest.approx(0.25, abs=0.015)


def test_a_person_with_many_recordings_weighs_as_one():
    once = [person(n, 30, n) for n in range(5)]
    again = [*once, *[once[4]] * 9]
    np.testing.assert_allclose(
        fit(again).zmap()(np.full(len(IDS), 4.0)), fit(once).zmap()(np.full(len(IDS), 4.0)), atol=1e-4
    )
    assert fit(again).people[0] == pytest.approx(5)


def test_the_sd_of_a_small_sample_is_widened_so_that_new_people_have_sd_one():
    rng, z = np.random.default_rng(3), []
    for _ in range(30):
        few = [person(n, 30, rng.normal(size=len(IDS)), nodes=np.zeros(1)) for n in range(8)]
        z.append(fit(few, instantaneous=False).zmap()(rng.normal(size=(20, len(IDS)))))
    assert np.std(z) == pytest.approx(1, abs=0.03)


def test_a_score_that_too_few_people_have_is_withheld():
    lacking = np.where(np.arange(len(IDS)) == 0, np.nan, 0)
    z = fit([person(n, 30, n / 5 + (lacking if n > 1 else 0)) for n in range(6)]).zmap()(np.zeros(len(IDS)))
    assert np.isnan(z[0]) and np.isfinite(z[1:]).all()


def test_the_age_curve_of_700_people_is_recovered():
    rng = np.random.default_rng(4)
    cohort = np.geomspace(5, 85, 700)
    samples = [
        person(n, age, true_ln_power(age) + rng.normal(0, 0.4, len(IDS))) for n, age in enumerate(cohort)
    ]
    anchors = ages.anchor_ages(cohort)
    fits = [fit(samples, anchor) for anchor in anchors]
    for age in CHECKED_AGES:
        parts = [
            (fits[index], anchors[index], share) for index, share in ages.neighbours(anchors, age).items()
        ]
        z = ages.blend(parts, age, NO_SHIFT).zmap()(np.full(len(IDS), true_ln_power(age)))
        assert abs(z.mean()) < 0.07, age
