"""Whether rewards follow the brain: a deviation switched in real EEG, and the simulated trainee."""

import json

import numpy as np
import pytest
from scipy.signal import welch

from benchmarks.learning import guided_and_sham
from zserver import Chunk, Pipeline
from zserver.acquisition.files import Recording, open_recording
from zserver.bench.common import simulated_eeg
from zserver.bench.contingency import measure_contingency
from zserver.bench.deviation import deviation_uv, timetable
from zserver.errors import ZServerError
from zserver.feedback.protocol import Protocol
from zserver.feedback.verdicts import Reason
from zserver.scores import Score
from zserver.settings import Scoring
from zserver.sites import SITES

FORTY = ("abs_power/*/[CP][34]",)


def test_the_deviation_is_steady_at_first_and_then_switches_every_two_to_five_seconds():
    present = timetable(300 * 128, 128, 40, np.random.default_rng(0))
    switches_s = (np.flatnonzero(np.diff(present)) + 1) / 128
    assert present[0] and switches_s[0] == 40 and switches_s[-1] > 295
    assert 1.99 < np.diff(switches_s).min() < 2.3 and 4.7 < np.diff(switches_s).max() < 5.01


@pytest.mark.parametrize(("deficit", "factor"), [(False, 1 + 2.5**2), (True, 1 / (1 + 2.5**2))])
def test_the_deviation_changes_the_power_of_its_own_band_and_site(deficit, factor):
    eeg, score = simulated_eeg(120), Score.parse("abs_power/beta/C3")
    moved = eeg + deviation_uv(eeg, SITES, 128, score, (12, 25), deficit, np.random.default_rng(0))
    before, after = (welch(x, 128, nperseg=128, axis=0)[1] for x in (eeg, moved))
    near, far = SITES.index("C3"), SITES.index("P4")
    assert after[13:25, near].sum() / before[13:25, near].sum() == pytest.approx(factor, rel=0.15)
    assert after[4:8, near] == pytest.approx(before[4:8, near], rel=0.02)
    assert (after[:, far] == before[:, far]).all()


@pytest.mark.parametrize(
    ("select", "deviation", "deficit", "least"),
    [
        (("abs_power/theta/[CP]4",), "abs_power/theta/P4", False, 0.6),
        (FORTY, "abs_power/theta/P4", False, 0.4),
        (FORTY, "abs_power/beta/C3", False, 0.4),
        (("abs_power/beta/[CP]3",), "abs_power/beta/C3", True, 0.6),
    ],
)
def test_guided_rewards_follow_a_deviation_in_uncleaned_eeg(data, select, deviation, deficit, least):
    protocol, files = Protocol(method="guided", select=select), sorted(data.glob("trainees/*_closed.edf"))
    runs = [
        measure_contingency(open_recording(file), Scoring(24, "closed"), protocol, deviation, deficit, seed)
        for seed, file in enumerate(files)
        # This person's electrical line withholds theta and beta throughout.
        if file.stem != "27_closed"
    ]
    contingency, onsets, span = (
        np.median([run[name] for run in runs]) for name in ("contingency", "onsets_per_minute", "level_span")
    )
    assert len(runs) == 11 and contingency >= least and onsets <= 20 and span >= 0.7


def guided_rewards(samples_uv, times_s):
    """In chunks, since the scores of a whole recording would fill half a gigabyte."""
    pipeline = Pipeline(SITES, 128, Scoring(20, "closed"), Protocol(method="guided", select=FORTY))
    parts = (slice(start, start + 512) for start in range(0, len(times_s), 512))
    return np.concatenate([pipeline.process(Chunk(samples_uv[p], times_s[p])).rewards.on for p in parts])


def test_on_real_eeg_overshooting_and_another_scores_growing_deviation_lose_the_reward(data):
    rates = []
    for file in sorted(data.glob("cohort/eegmat-0*_closed.edf")):
        eeg, random = open_recording(file).read(), np.random.default_rng(0)
        theta, beta = Score.parse("abs_power/theta/P4"), Score.parse("abs_power/beta1/C3")
        excess, deficit = (
            deviation_uv(eeg, SITES, 128, theta, (4, 8), down, random) for down in (False, True)
        )
        other = deviation_uv(eeg, SITES, 128, beta, (12, 15), False, random)
        time_s = np.arange(len(eeg))[:, None] / 128
        growing = other * np.clip((time_s - 40) / 30, 0, 1.5)
        courses = (eeg + np.where(time_s < 40, excess, later) for later in (0, deficit, growing))
        rates.append([guided_rewards(course, time_s[:, 0])[90 * 128 :].mean() for course in courses])
    back, past, other = np.median(rates, axis=0)
    assert back > 0.3 and past < 0.05 and other < 0.05


@pytest.mark.parametrize("select", [("abs_power/*",), ("coherence/*/[CP][34]-[CP][34]",), ("*",)])
def test_the_safeguards_seldom_stop_a_person_who_stays_as_they_are(data, select):
    stopped = []
    for file in sorted(data.glob("trainees/*_closed.edf"))[:6]:
        pipeline = Pipeline(SITES, 128, Scoring(24, "closed"), Protocol(method="guided", select=select))
        reasons = np.concatenate([pipeline.process(c).rewards.reason for c in open_recording(file).chunks()])
        stopped.append(np.mean(reasons[40 * 128 :] == Reason.OTHER_SCORE))
    assert np.median(stopped) < 0.15


def test_the_simulated_trainee_halves_its_excess_under_guided_feedback_and_not_under_yoked_sham():
    guided, sham = guided_and_sham(seeds=4)
    assert all(abs(left) < 0.5 for left, _, _ in guided) and all(left > 0.7 for left, _, _ in sham)
    assert max(z for _, z, _ in guided) < min(z for _, z, _ in sham) / 2


def test_the_command_tells_an_informative_protocol_from_a_coin_toss(cli):
    guided, wide = (
        json.loads(cli("bench", "--feedback", "--json", *options).stdout)
        for options in ((), ("--protocol", "all-power"))
    )
    assert guided["simulated"] and "abs_power/theta/P4" in guided["trained"]
    assert guided["z_with"] - guided["z_without"] == pytest.approx(1.4, abs=0.3)
    assert guided["contingency"] > 0.6 > 0.2 > wide["contingency"]
    assert "too wide" in wide["warnings"][0]
    assert "--feedback" in cli("bench", "--protocol", "all-power", fails=True).stderr


@pytest.mark.parametrize(
    ("seconds", "scale", "deviation", "cause"),
    [(60, 1, None, "needs 80 s"), (90, 0, None, "Only 0 s"), (90, 1, "abs_power/*", "one surface score")],
)
def test_what_cannot_be_measured_is_refused(seconds, scale, deviation, cause):
    recording = Recording.from_array(scale * simulated_eeg(seconds), SITES, 128)
    with pytest.raises(ZServerError, match=cause):
        measure_contingency(recording, Scoring(20, "closed"), Protocol(), deviation)
