"""Lost samples are found from times, counters and marks, and nothing is scored across them."""

import mne
import numpy as np
import pytest

from tests.acquisition.files.writers import NAMES, RATE_HZ, SAMPLES_UV, table, write_csv, write_edf
from zserver import Pipeline, Scoring, ZServerError
from zserver.acquisition.counters import read_counter
from zserver.acquisition.files import open_recording
from zserver.acquisition.files.timing import measure_timing
from zserver.analysis.fft.selections import prepare
from zserver.settings import InputOptions

ROWS = np.arange(len(SAMPLES_UV))
#: One sample, a few, those at the top of a cycle of 256, and one near the end.
KEPT = np.delete(ROWS, [100, 200, 201, 202, 255, 256, 630])
STAMPED = np.arange(15_360)


def after_losses(kept):
    return (np.flatnonzero(np.diff(kept) > 1) + 1).tolist()


def write(path, header, lead, kept=KEPT, above="Sample rate: 128\n"):
    lines = table((), lead).splitlines(keepends=True)
    return write_csv(path / "a.csv", above + header + "".join(lines[row] for row in kept))


LEADS = {
    "counter": lambda row: f"{row + 70_000}",
    "wrapping counter": lambda row: f"{row % 128}",
    "counter from 1": lambda row: f"{row % 201 + 1}.0",
    "counter in twos": lambda row: f"{2 * row % 256}",
    "seconds": lambda row: f"{row / RATE_HZ:.3f}",
    "milliseconds": lambda row: f"{1000 * row / RATE_HZ:.0f}",
    "Unix time": lambda row: f"{1.7e9 + row / RATE_HZ:.4f}",
    "clock": lambda row: f"10:00:{row / RATE_HZ:06.3f}",
    "counter under smooth times": lambda row: f"{np.searchsorted(KEPT, row) / RATE_HZ:.5f},{row % 128}",
    "times beside row numbers": lambda row: f"{np.searchsorted(KEPT, row)},{row / RATE_HZ:.5f}",
    "counter and bursts": lambda row: f"{row % 128},{1.7e9 + row // 16 / 8:.3f}",
}


@pytest.mark.parametrize("lead", LEADS.values(), ids=LEADS)
@pytest.mark.parametrize("named", [False, True])
def test_each_loss_is_a_gap_of_its_length_whatever_the_column_is_called(tmp_path, lead, named):
    header = ",".join([*["Nr", "Stempel"][: lead(0).count(",") + 1], *NAMES]) + "\n" if named else ""
    recording = open_recording(write(tmp_path, header, lead), InputOptions(NAMES))
    assert [segment.start for segment in recording.segments[1:]] == after_losses(KEPT)
    times_s = np.concatenate([chunk.times_s for chunk in recording.chunks()])
    np.testing.assert_allclose(times_s, KEPT / RATE_HZ, atol=0.001)
    np.testing.assert_array_equal(recording.read(), SAMPLES_UV[KEPT])
    assert not any("times give" in warning for warning in recording.warnings)


def test_times_show_the_whole_cycles_that_a_counter_misses(tmp_path):
    kept = np.delete(ROWS, np.arange(200, 200 + 128))
    path = write(tmp_path, "", lambda row: f"{row % 128},{1.7e9 + row / RATE_HZ:.4f}", kept, above="")
    recording = open_recording(path)
    assert (recording.rate_hz, recording.segments[1]) == (
        RATE_HZ,
        pytest.approx((200, 512, 328 / RATE_HZ), abs=0.001),
    )


@pytest.mark.parametrize(
    ("counts", "lost"),
    [
        (np.delete(STAMPED // 12 % 256, np.arange(600, 624)), {600: 24}),
        (np.tile([0, *np.repeat(np.arange(1, 101), 2)], 5), {}),
        (np.tile([0, *np.repeat(np.arange(101, 201), 2)], 5), {}),
        (np.where(STAMPED == 40, np.nan, STAMPED % 256), {}),
        (np.where(STAMPED == 40, 9999, STAMPED % 256), {40: 0, 41: 0}),
        (STAMPED % 10_000, {10_000: 0}),
        ((STAMPED + 60_000) % 2**16, {}),
    ],
    ids=["packets", "Ganglion", "Ganglion at 19 bits", "blank", "garbled", "restarted", "16 bits"],
)
def test_a_counter_s_habits_are_no_loss(counts, lost):
    found = read_counter(counts.astype(float)).lost
    assert {row: np.nan_to_num(found[row]) for row in np.flatnonzero(found)} == lost


@pytest.mark.parametrize(
    "values",
    [
        np.round(SAMPLES_UV[:, 0] / 20),
        ROWS // 64 * 3,
        (ROWS % 50 == 0) * ROWS,
        ROWS * 1000 // 300,
        900 - ROWS,
    ],
    ids=["EEG in counts", "trials", "triggers", "milliseconds", "battery"],
)
def test_other_columns_are_no_counters(values):
    assert read_counter(values.astype(float)) is None


def stamps(kind, rate_hz=256):
    rng, times_s = np.random.default_rng(0), STAMPED / rate_hz
    late_s = rng.exponential(0.005, len(STAMPED))
    return {
        "rounded": np.round(times_s, 3),
        "a little jitter": times_s + rng.uniform(-0.2, 0.2, len(times_s)) / rate_hz,
        "jitter": times_s + rng.normal(0, 0.002, len(times_s)),
        "timer ticks": np.ceil(times_s * 64) / 64,
        "bursts": (STAMPED // 12 + 1) * 12 / rate_hz + late_s[STAMPED // 12],
        "bursts written slowly": STAMPED // 10 * 10 / rate_hz + STAMPED % 10 / 1000,
        "dated packets": times_s + late_s[STAMPED // 64],
        "sleeping sender": np.cumsum(1 + rng.normal(0, 0.04, len(times_s)) + (STAMPED % 4000 == 9)) / rate_hz,
        "whole seconds": np.floor(times_s + 0.3),
    }[kind]


@pytest.mark.parametrize("known_hz", [None, 256])
@pytest.mark.parametrize(
    ("kind", "shortest"),
    [
        ("rounded", 1),
        ("a little jitter", 1),
        ("jitter", 12),
        ("timer ticks", 12),
        ("bursts", 24),
        ("bursts written slowly", 20),
        ("dated packets", 24),
        ("sleeping sender", 12),
        ("whole seconds", 1024),
    ],
)
def test_stamps_show_short_losses_and_no_false_ones(kind, shortest, known_hz):
    whole = measure_timing(stamps(kind), known_hz)
    assert (whole.gaps_s, whole.rate_hz) == ({}, pytest.approx(256, rel=0.002))
    kept = np.delete(STAMPED, np.add.outer([3000, 9000], np.arange(shortest)))
    assert list(measure_timing(stamps(kind)[kept], known_hz).gaps_s) == after_losses(kept)


def test_frequent_losses_do_not_pass_for_a_lower_rate():
    kept = STAMPED[STAMPED % 6 < 4]
    timing = measure_timing(stamps("a little jitter")[kept])
    assert (list(timing.gaps_s), timing.rate_hz) == (after_losses(kept), pytest.approx(256, rel=0.002))


def test_losses_that_jitter_hides_leave_no_stretch_long_enough_to_score():
    gaps_s = measure_timing(stamps("jitter")[STAMPED % 6 < 4], 256).gaps_s
    assert np.diff(list(gaps_s)).max() <= 64 and sum(gaps_s.values()) == pytest.approx(20, abs=0.3)


def test_nothing_is_scored_or_reported_across_scattered_losses(tmp_path):
    samples_uv = np.random.default_rng(0).normal(0, 10, (30 * RATE_HZ, 2))
    rows = (f"{n % 256},{a:.2f},{b:.2f}\n" for n, (a, b) in enumerate(samples_uv) if n % 100 != 99)
    recording = open_recording(write_csv(tmp_path / "a.csv", "fs = 128\nn,C3,C4\n" + "".join(rows)))
    pipeline = Pipeline(recording.channels, RATE_HZ, Scoring(20, "closed"))
    assert not any(np.isfinite(pipeline.process(chunk).z).any() for chunk in recording.chunks())
    with pytest.raises(ZServerError, match="Gaps split the recording into 39 parts"):
        prepare(recording)


def test_a_counter_in_a_binary_file_splits_it_and_moves_its_markers(tmp_path):
    info = mne.create_info([*NAMES, "SampleCounter"], RATE_HZ, ["eeg"] * 4 + ["misc"])
    raw = mne.io.RawArray(np.vstack([SAMPLES_UV[KEPT].T / 1e6, KEPT]), info, verbose="error")
    raw.set_annotations(mne.Annotations([150 / RATE_HZ], [1], ["go"])).save(
        tmp_path / "a_raw.fif", verbose="error"
    )
    recording = open_recording(tmp_path / "a_raw.fif")
    assert [segment.start for segment in recording.segments[1:]] == after_losses(KEPT)
    assert recording.annotations == ((pytest.approx(151 / RATE_HZ), pytest.approx(133 / RATE_HZ), "go"),)


@pytest.mark.parametrize(
    ("marks", "segments", "go_s"),
    [
        ([(2, None, "BAD_gap")], [(0, 256, 0), (256, 640, 2)], 4),
        ([(2, 9, "boundary")], [(0, 256, 0), (256, 640, 2)], 4),
        ([(255.5 / RATE_HZ, 0, "EDGE boundary")], [(0, 256, 0), (256, 640, 2)], 4),
        ([(1, 1, "BAD_gap"), (1.5, 1.5, "BAD_ACQ_SKIP")], [(0, 128, 0), (128, 384, 3)], 4),
        ([(0, 1, "BAD_ACQ_SKIP"), (4.5, 9, "BAD_ACQ_SKIP")], [(0, 448, 0)], 3),
        ([(2, 1, "BAD_blink")], [(0, 640, 0)], 4),
    ],
)
def test_what_a_file_marks_as_missing_is_a_gap(tmp_path, marks, segments, go_s):
    recording = open_recording(write_edf(tmp_path / "a.bdf", [*marks, (4, None, "go")]))
    assert list(recording.segments) == segments and (go_s, 0, "go") in recording.annotations
    for chunk in recording.chunks(0.7):
        rows = np.round((chunk.times_s + 4 - go_s) * RATE_HZ).astype(int)
        np.testing.assert_allclose(chunk.samples_uv, SAMPLES_UV[rows], atol=1e-9)


def test_a_marked_gap_stays_at_its_sample_under_another_rate(tmp_path):
    recording = open_recording(
        write_edf(tmp_path / "a.edf", [(2, None, "BAD_gap")]), InputOptions(rate_hz=100)
    )
    assert recording.segments[1].start == 2 * RATE_HZ


def test_values_that_an_export_held_are_missing_again(tmp_path, monkeypatch):
    held_uv = SAMPLES_UV.copy()
    held_uv[128:131, 1] = held_uv[127, 1]
    monkeypatch.setattr("tests.acquisition.files.writers.SAMPLES_UV", held_uv)
    recording = open_recording(write_edf(tmp_path / "a.bdf", [(1, 3 / RATE_HZ, "BAD_missing")]))
    samples_uv = np.concatenate([chunk.samples_uv for chunk in recording.chunks(1)])
    assert np.argwhere(np.isnan(samples_uv)).tolist() == [[128, 1], [129, 1], [130, 1]]
