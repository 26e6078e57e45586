import csv
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal, stats

from zserver.acquisition.files import Recording
from zserver.analysis.comparison.batch import Method, list_entries, run_batch
from zserver.analysis.comparison.compare import Plan, compare
from zserver.analysis.comparison.files import Analysis, join_groups
from zserver.analysis.comparison.output import MapStyle, comparison_page, group_table
from zserver.analysis.comparison.statistics import TESTS, Sample
from zserver.analysis.fft.analyse import analyse
from zserver.analysis.fft.selections import Choice
from zserver.analysis.fft.spectra import FftOptions
from zserver.errors import ZServerError
from zserver.settings import Scoring
from zserver.sites import SITES

EIGHT = ("F3", "F4", "C3", "C4", "P3", "P4", "O1", "O2")


def analysed(samples, channels=EIGHT):
    done = analyse(Recording.from_array(samples, channels, 128), Scoring(), Choice(), FftOptions())
    return Analysis.of_recording("simulated", done, FftOptions())


def simulated(seed, seconds=90, shared=0.15, memory_s=None):
    """Stationary 1/f noise and alpha. With `memory_s`, its amplitude waxes and wanes as real EEG's does."""
    random, shape = np.random.default_rng(seed), (seconds * 128, len(EIGHT))
    eeg = 2 * signal.lfilter([1], [1, -0.9], random.normal(size=shape), axis=0)
    eeg += 15 * signal.lfilter(*signal.iirpeak(10, 8, 128), random.normal(size=shape), axis=0)
    if memory_s:
        step = 1 / (128 * memory_s)
        slow = signal.lfilter(
            [np.sqrt(2 * step)], [1, step - 1], random.normal(size=(2 * shape[0], shape[1])), axis=0
        )
        eeg *= np.exp(0.3 * slow[shape[0] :])
    return eeg @ (np.eye(len(EIGHT)) + shared)


@pytest.fixture(scope="module")
def groups(data):
    """The seven people with both conditions eyes closed, and those and three more eyes open."""
    cohort = data / "cohort" / "cohort.csv"
    return [
        run_batch(eyes, list_entries(cohort, Method(), {"site": "mumtaz", "eyes": eyes}), jobs=1).group
        for eyes in ("closed", "open")
    ]


def alpha_power(group, people):
    """(people, sites), straight from the stored matrices."""
    rows = [group.people.index(person) for person in people]
    return np.einsum("pbcc->pc", group.cross[rows, 16:24].astype(complex)).real


@pytest.mark.parametrize("test", TESTS)
def test_each_test_matches_scipy_on_real_eeg(groups, test):
    closed, opened = groups
    a = np.log(alpha_power(closed, closed.people))
    b = np.log(alpha_power(opened, closed.people if TESTS[test].needs_pairs else opened.people))
    if test == "rm-anova":
        both = np.stack([a, b])
        condition = both.mean(axis=1, keepdims=True) - both.mean(axis=(0, 1))
        residual = both - both.mean(axis=0) - condition
        f = 7 * np.square(condition).sum(axis=(0, 1)) / (np.square(residual).sum(axis=(0, 1)) / 6)
        expected = f, stats.f.sf(f, 1, 6)
    else:
        functions = {"paired": stats.ttest_rel, "anova": stats.f_oneway, "correlation": stats.pearsonr}
        expected = (
            stats.ttest_ind(a, b, equal_var=False) if test == "welch" else functions[test](a, b, axis=0)
        )
    found = compare(closed, opened, Plan(test, ("abs_power/alpha/*",))).columns
    np.testing.assert_allclose([found["statistic"], found["p"]], tuple(expected), rtol=1e-6)
    np.testing.assert_allclose(found["p_corrected"], stats.false_discovery_control(expected[1]), rtol=1e-6)


def test_the_seven_have_more_occipital_alpha_with_eyes_closed(groups):
    comparison = compare(*groups, Plan("paired", ("abs_power/alpha/O?",)))
    assert len(comparison.first.people) == 7 and "mumtaz-07" in comparison.warnings[-1]
    assert (comparison.columns["difference"] > 0).all() and (comparison.columns["p_corrected"] < 0.05).all()


def test_group_means_and_sds_are_in_the_measures_own_units(groups):
    rows = {
        row["id"]: row
        for row in csv.DictReader(group_table(groups[0], Plan()).decode().splitlines(), delimiter="\t")
    }
    power, row = alpha_power(groups[0], groups[0].people)[:, SITES.index("O1")], rows["abs_power/alpha/O1"]
    assert [float(row[key]) for key in ("mean", "sd", "n")] == pytest.approx(
        [power.mean(), power.std(ddof=1), 7], 1e-5
    )


def test_voxels_show_the_same_alpha_at_the_back(groups):
    comparison = compare(*groups, Plan("paired", ("voxel_power/alpha/BA18*",), sources="eloreta"))
    assert (comparison.columns["statistic"] > 0).mean() > 0.95
    assert "data:image/png" in comparison_page(comparison, MapStyle(show="statistic"))


@pytest.mark.parametrize("how", [{"shared": 0}, {"shared": 0.15}, {"memory_s": 4}], ids=str)
def test_stationary_recordings_differ_in_3_to_7_percent_of_scores(how):
    recordings = [analysed(simulated(seed, **how)) for seed in range(16)]
    p = [compare(a, b).columns["p"] for a, b in zip(recordings[::2], recordings[1::2], strict=True)]
    assert 0.03 <= np.mean(np.concatenate(p) < 0.05) <= 0.07


def test_a_real_change_of_power_or_lag_is_found_where_it_is():
    changed = simulated(1, shared=0.4)
    changed[:, 0] *= 1.4
    changed[:, -1] = np.roll(changed[:, -1], 1)
    rows = compare(analysed(changed), analysed(simulated(2, shared=0.4))).rows()
    # 90 s of a 13 Hz band give the percent difference a standard error of 2.
    assert rows["abs_power/beta/F3"]["percent"] == pytest.approx(100 * 0.96 / 2.96, abs=6)
    assert rows["phase/alpha/O1-O2"]["difference"] == pytest.approx(360 * 10 / 128, abs=5)
    assert max(rows[name]["p_corrected"] for name in ("abs_power/beta/F3", "phase/alpha/O1-O2")) < 0.001
    assert rows["abs_power/beta/C3"]["p_corrected"] > 0.05


@pytest.mark.parametrize("test", ["welch", "paired", "anova", "rm-anova"])
def test_a_recording_does_not_differ_from_itself(test):
    one = analysed(simulated(0, 30))
    columns = compare(one, one, Plan(test)).columns
    assert not columns["difference"].any() and (columns["p"] == 1).all()


def test_phases_either_side_of_180_degrees_are_close():
    def group(seeds):
        members = [
            analysed(simulated(seed, 30, 0.4)[:, :2] * [1, -1], EIGHT[:2]).as_member(str(seed))
            for seed in seeds
        ]
        return join_groups("inverted", members)

    columns = compare(group(range(5)), group(range(5, 10)), Plan(select=("phase/*",))).columns
    assert np.abs(columns["difference"]).max() < 10 and columns["sd_a"].max() < 15
    assert columns["p_corrected"].min() > 0.05


def test_a_missing_value_leaves_out_that_person_for_that_score_alone():
    a, b = np.random.default_rng(0).normal(size=(2, 9, 2))
    a[0, 0] = np.nan
    expected = stats.ttest_ind(a, b, equal_var=False, nan_policy="omit").pvalue
    np.testing.assert_allclose(TESTS["welch"](Sample(a), Sample(b)).p, expected)


def test_what_cannot_be_compared_is_refused():
    one = analysed(simulated(0, 30))
    for other, message in (
        (replace(one, montage="average"), "same `montage`"),
        (one.as_member("x"), "two of a kind"),
    ):
        with pytest.raises(ZServerError, match=message):
            compare(one, other)
    with pytest.raises(ZServerError, match="planned"):
        Plan(correction="none")


def test_map_scales_are_per_map_global_or_by_hand():
    panels = {"theta": {("Cz",): -7.0}, "alpha": {("Cz",): 2.0}}
    styles = MapStyle("map"), MapStyle("global"), MapStyle("manual", 3)
    assert [style.limit_for(panels) for style in styles] == [None, 7, 3]
