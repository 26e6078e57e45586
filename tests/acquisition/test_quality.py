import itertools

import numpy as np
import pytest
from scipy import signal

from zserver.acquisition.files import open_recording
from zserver.acquisition.quality import assess, summarise
from zserver.acquisition.simulator import RATE_HZ, simulate
from zserver.sites import SITES

TIMES_S = np.arange(10 * RATE_HZ) / RATE_HZ
NOISE = np.random.default_rng(0).normal(size=len(TIMES_S))
CZ = SITES.index("Cz")


@pytest.fixture
def eeg_uv():
    return np.concatenate([chunk.samples_uv for chunk in itertools.islice(simulate(), 15, 25)])


def found(samples_uv, rate_hz=RATE_HZ, channels=SITES):
    quality = assess(samples_uv, rate_hz, channels)
    return {(name, p.kind, p.frequency_hz) for name, problems in quality.items() for p in problems}


@pytest.mark.parametrize(
    ("spoil", "kind", "frequency_hz"),
    [
        (lambda x: 0 * x + 3, "flat", None),
        (lambda x: 0 * x - 187_500, "railed", None),
        (lambda x: np.minimum(x, 10), "railed", None),
        (lambda x: np.where(TIMES_S > 9, np.nan, x), "missing", None),
        (lambda x: x + 30 * np.sin(2 * np.pi * 50 * TIMES_S), "mains", 50),
        (lambda x: x + 3000 * np.sin(2 * np.pi * 59.9 * TIMES_S), "mains", 60),
        (lambda x: x + 30 * NOISE, "muscle", None),
        (lambda x: x + 15 * np.sin(2 * np.pi * 16.7 * TIMES_S), "line", 16.75),
    ],
)
def test_a_fault_is_named_on_its_channel_alone(eeg_uv, spoil, kind, frequency_hz):
    eeg_uv[:, CZ] = spoil(eeg_uv[:, CZ])
    assert found(eeg_uv) == {("Cz", kind, frequency_hz)}


def test_bridged_electrodes_name_each_other(eeg_uv):
    eeg_uv[:, CZ] = eeg_uv[:, SITES.index("C3")] + 0.5 * NOISE + 4000
    first, second = summarise(assess(eeg_uv, RATE_HZ, SITES))
    assert first.startswith("C3: the same signal as Cz")
    assert second.startswith("Cz: the same signal as C3")


@pytest.mark.parametrize("rate_hz", [100, 500, 4096])
def test_offsets_a_stray_nan_and_a_theta_rhythm_are_no_problem_at_any_rate(eeg_uv, rate_hz):
    samples_uv = signal.resample_poly(eeg_uv, rate_hz, RATE_HZ) + 60_000
    samples_uv[300] = np.nan
    for seconds in (0, 0.5, 1, 3, 10):
        assert not found(samples_uv[: int(seconds * rate_hz)], rate_hz)


def windows(path):
    recording = open_recording(path)
    for chunk in recording.chunks(10):
        yield found(chunk.samples_uv, recording.rate_hz, recording.channels)


def test_a_real_interference_line_is_named_in_every_window(data):
    path = data / "recordings" / "mumtaz-21_closed_interference.edf"
    for problems in windows(path):
        assert {(site, "line", 5.5) for site in SITES} <= problems
    recording = open_recording(path)
    sentences = summarise(assess(recording.read(), recording.rate_hz, recording.channels))
    assert any(text.startswith("All channels: a narrow line near 5.5 Hz") for text in sentences)


def test_the_cohort_shows_nothing_but_some_muscle_and_its_one_bridge(data):
    problems = {
        (path.stem, name, kind)
        for path in (data / "cohort").glob("*.edf")
        for window in windows(path)
        for name, kind, _ in window
        if kind != "muscle"
    }
    assert problems == {("eegmat-00_closed", "Fz", "bridged"), ("eegmat-00_closed", "F4", "bridged")}
