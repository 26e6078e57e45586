import numpy as np
import pytest

from tests.spoilers import EVERY, run, seconds_of, since, with_focal_delta, with_muscle, with_pops, with_sweat
from zserver.acquisition.files import open_recording
from zserver.bench.common import simulated_eeg
from zserver.engine.faults import Fault
from zserver.engine.frontend import FrontEnd
from zserver.signal_path import SignalPath
from zserver.sites import SITES


@pytest.fixture(scope="module", params=["simulated", "real"])
def eeg(request):
    if request.param == "simulated":
        return simulated_eeg(100)
    return open_recording(request.getfixturevalue("data") / "cohort" / "eegmat-07_closed.edf").read()[
        : 100 * 128
    ]


@pytest.mark.parametrize(("site", "sine"), [("T3", False), ("Fz", False), ("F7", True)])
def test_focal_slowing_is_scored_and_not_taken_for_the_eyes(eeg, site, sine):
    slowed = with_focal_delta(eeg, site, sine)
    got = run(slowed)
    assert since(got.valid, 10).mean() > 0.7 > 0.2 > since(run(slowed, artifacts="fixed").valid, 10).mean()
    assert np.nanmean(got.of(f"abs_power/delta/{site}")) > 2.5


def test_a_childs_large_waves_are_scored(eeg):
    given = [
        np.isfinite(since(run(eeg * 3, artifacts=a).of("abs_power/delta/Fz"), 10))
        for a in ("fixed", "correct")
    ]
    assert given[1].mean() > max(given[0].mean(), 0.7)


@pytest.mark.parametrize("slowing", [False, True])
def test_pops_and_sweat_are_still_caught(eeg, slowing):
    eeg, pops_s = with_focal_delta(eeg, "T6", False) if slowing else eeg, range(20, 95, 3)
    got = run(with_sweat(with_pops(eeg, "C3", 200, pops_s), "F4", 150, 0.3))
    assert np.isnan([since(got.of("abs_power/delta/C3"), at + 0.2, at + 1.2) for at in pops_s]).all()
    assert np.isnan(since(got.of("abs_power/delta/F4"), 5)).all()
    assert (since(got.faults, 5)[:, SITES.index("F4")] & Fault.DRIFT.value).mean() > 0.9 * Fault.DRIFT
    assert np.isfinite(since(got.of("abs_power/beta/F4"), 10)).mean() > 0.8


@pytest.mark.parametrize("low_pass_hz", [None, 35])
def test_light_muscle_withholds_the_fast_bands_only(eeg, low_pass_hz):
    if low_pass_hz:
        spectra, hz = np.fft.rfft(eeg, axis=0), np.fft.rfftfreq(len(eeg), 1 / 128)
        eeg = np.fft.irfft(spectra / np.hypot(1, (hz / low_pass_hz) ** 12)[:, None], axis=0)
    tense = (seconds_of(eeg) > 30) & (seconds_of(eeg) % 15 < 5)
    x, rows = with_muscle(eeg, SITES, tense, low_pass_hz), tense[::EVERY]
    got, fixed = run(x), run(x, artifacts="fixed")
    assert np.isfinite(fixed.of("abs_power/high_beta/Cz")[rows]).mean() > 0.9
    assert np.isfinite(got.of("abs_power/high_beta/Cz")[rows]).mean() < 0.2
    assert np.isfinite(got.of("abs_power/theta/Cz")[rows]).mean() > 0.9


def test_eeg_is_not_taken_for_muscle_after_a_quiet_start(eeg):
    x = np.concatenate([np.random.default_rng(0).normal(0, 1, (100 * 128, len(SITES))), eeg])
    assert since(run(x).valid, 125).mean() > 0.9


def test_a_headset_finds_blinks_against_its_own_signal(data):
    recording = open_recording(data / "formats" / "muse_lsl.csv")
    path = SignalPath("as-recorded", recording.channels)
    signal = FrontEnd(recording.channels, recording.rate_hz, path).process(recording.read())
    swings = np.flatnonzero(signal.samples_uv[:, 0] < -100)
    assert len(swings) > 20 and all(signal.faults[row : row + 12, 0].any() for row in swings)
    assert signal.faults[:, 2].mean() < 0.02 * Fault.DEFLECTION


@pytest.mark.parametrize("damage", [np.nan, 0, 700_000])
def test_a_fault_teaches_the_gate_nothing(eeg, damage):
    hurt = eeg.copy()
    hurt[30 * 128 : 50 * 128] = damage
    clean, got = since(run(eeg).z, 60), since(run(hurt).z, 60)
    assert np.isfinite(got).mean() > np.isfinite(clean).mean() - 0.02
    assert np.nanquantile(np.abs(got - clean), 0.99) < 0.1
