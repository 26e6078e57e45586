import numpy as np
import pytest
from scipy import signal

from tests.spoilers import EVERY, around, false_signals, run, seconds_of, since
from zserver.acquisition.chunk import Chunk
from zserver.acquisition.files import open_recording
from zserver.bench.common import simulated_eeg
from zserver.engine.artifacts.brain_check import BrainCheck
from zserver.engine.faults import LASTING, Fault
from zserver.engine.frontend import FrontEnd
from zserver.pipeline import Pipeline
from zserver.settings import Scoring
from zserver.sites import SITES

EEG = simulated_eeg(70)
FALSE = false_signals(EEG)


@pytest.mark.parametrize("name", FALSE)
def test_a_false_signal_earns_nothing_and_is_named(name):
    fault, samples_uv, times_s = FALSE[name]
    got, late = run(samples_uv, times_s=times_s, eyes="closed"), times_s[::EVERY] > 30
    assert not got.on[late].any() and fault in got.withheld
    assert (got.faults[late] & Fault[fault.upper()].value).all()
    assert run(samples_uv, times_s=times_s, artifacts="fixed").valid[late].mean() > 0.9


@pytest.mark.parametrize(
    ("channels", "montage"),
    [
        (SITES, "average"),
        (SITES, "laplacian"),
        ((*SITES, "A1", "A2"), None),
        (("C3", "C4", "P3", "P4"), None),
    ],
)
def test_noise_is_found_whatever_the_montage_shares_between_channels(channels, montage):
    noise = np.random.default_rng(0).normal(0, 10, (50 * 128, len(channels)))
    got = run(noise, channels, montage=montage)
    assert not since(got.valid, 30).any() and list(got.withheld) == ["noise"]


def test_dropouts_and_a_bad_stamp_do_not_clear_a_verdict():
    x, times_s = FALSE["white noise"][1].copy(), 1.5 * seconds_of(EEG)
    x[seconds_of(x) % 16 > 15.4], times_s[5] = np.nan, np.nan
    faults = since(run(x, times_s=times_s).faults, 30)
    assert (faults & Fault.NOISE.value).all() and (faults & Fault.LOSING.value).all()


def test_one_noisy_electrode_withholds_only_its_own_scores():
    x = EEG.copy()
    x[:, SITES.index("T4")] = np.random.default_rng(0).normal(0, 8, len(x))
    got = run(x)
    assert got.withheld["noise"].startswith("Scores at T4 are")
    assert np.isnan(since(got.of("abs_power/alpha/T4"), 30)).all()
    assert np.isfinite(since(got.of("abs_power/alpha/C4"), 30)).mean() > 0.95


def test_a_line_withholds_its_own_band_and_only_while_it_lasts():
    x = np.concatenate([FALSE["a 5 Hz line"][1][: 40 * 128], EEG[40 * 128 :]])
    got = run(x)
    assert np.isnan(since(got.of("abs_power/theta/Cz"), 20, 40)).all()
    assert np.isfinite(since(got.of("abs_power/beta/Cz"), 20, 40)).mean() > 0.95
    assert since(got.valid, 60).mean() > 0.9 and not got.withheld


@pytest.mark.parametrize("montage", ["linked-ears", "average"])
def test_a_steady_rhythm_that_falls_off_over_the_head_is_no_line(montage):
    x = EEG + np.outer(40 * np.sin(2 * np.pi * 6 * seconds_of(EEG)), around("P4") + 0.1)
    assert not (run(x, montage=montage).faults & LASTING.value).any()


def test_one_electrode_withholds_a_steady_line_but_not_a_rhythm_that_waxes_and_wanes():
    times_s = seconds_of(EEG)
    for height_uv, withheld in ((20, True), (20 + 12 * np.sin(times_s / 4), False)):
        x = EEG[:, [SITES.index("Cz")]] + (height_uv * np.sin(2 * np.pi * 6 * times_s))[:, None]
        assert np.isnan(since(run(x, ["Cz"]).of("abs_power/theta/Cz"), 30)).all() == withheld


@pytest.mark.parametrize(("rate_hz", "length"), [(250, 512), (500, 5000), (256, 77)])
def test_a_repeat_of_any_length_is_found_at_the_amplifiers_own_rate(rate_hz, length):
    x = signal.resample_poly(EEG[:, :3], rate_hz, 128, axis=0)[1000 : 1000 + length]
    x = np.resize(x, (31 * rate_hz, 3)) + np.array([60_000, np.nan, 0])
    assert f"the same {length / rate_hz:.2g} s" in run(x, SITES[:3], rate_hz=rate_hz).withheld["repeating"]


def test_jitter_gaps_and_a_slow_clock_are_no_loss():
    times_s = 1.03 * seconds_of(EEG) + np.random.default_rng(0).exponential(0.05, len(EEG))
    pipeline = Pipeline(SITES, 128, Scoring(24, "open"))
    for gaps, rows in enumerate(np.array_split(np.arange(len(EEG)), 11)):
        block = pipeline.process(Chunk(EEG[rows], times_s[rows] + 3600 * gaps, after_gap=True))
        assert not (block.faults & LASTING.value).any()


def test_any_chunking_gives_the_same_verdicts():
    x = np.concatenate([FALSE[name][1][: 22 * 128] for name in ("white noise", "2 s repeated")])[:, :8]
    times_s, faults = 1.5 * seconds_of(x), []
    for cuts in ([], np.sort(np.random.default_rng(0).integers(0, len(x), 300))):
        pipeline = Pipeline(SITES[:8], 128, Scoring(24, "open"))
        chunks = map(Chunk, np.split(x, cuts), np.split(times_s, cuts))
        faults.append(np.concatenate([pipeline.process(chunk).faults for chunk in chunks]))
    np.testing.assert_array_equal(*faults)
    assert Fault.NOISE | Fault.REPEATING | Fault.LOSING in Fault(
        int(np.bitwise_or.reduce(faults[0], axis=None))
    )


def test_a_movement_does_not_hide_a_known_line(data):
    for person in (21, 23, 27):
        x = open_recording(data / "trainees" / f"{person}_open.edf").read()
        assert since(run(false_signals(x)["a 5 Hz line"][1]).on, 30).mean() < 0.02


def test_real_interference_is_withheld(data):
    recording = open_recording(data / "recordings" / "mumtaz-21_closed_interference.edf")
    got = run(recording.read(), recording.channels, rate_hz=recording.rate_hz, eyes="closed")
    assert not since(got.on, 30).any() and "near 5.5 Hz" in got.withheld["line"]


@pytest.fixture(scope="module")
def cohort_faults(data):
    """For each of the cohort's recordings, (samples, sites): from the gate alone, and with the checks."""
    faults = []
    for file in sorted(data.glob("cohort/*.edf")):
        x, front_end = open_recording(file).read(), FrontEnd(SITES, 128)
        made = front_end.process(x)
        gated = made.faults.copy()
        BrainCheck(front_end, 128).mark(x, seconds_of(x), made)
        faults.append((gated, made.faults))
    return faults


def test_the_gate_leaves_most_of_the_cohort_valid_for_a_posterior_protocol(cohort_faults):
    shares = []
    for gated, _ in cohort_faults:
        # The longest hold is under 3 s after an ordinary event, and so is the warm-up.
        events = np.r_[True, gated[1:, SITES.index("T5") :].any(axis=1)]
        shares.append(np.mean(np.convolve(events, np.ones(384))[: len(events)] == 0))
    assert np.mean(shares) > 0.85


def test_the_checks_cost_the_cohort_next_to_nothing(cohort_faults):
    lost = [(checked & LASTING.value).any(axis=1).mean() for _, checked in cohort_faults]
    assert len(lost) == 76 and np.mean(lost) <= 0.02
