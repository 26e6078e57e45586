import numpy as np
import pytest

from tests.spoilers import BLINK, GLANCE, blink_rows, pulses, run, since, with_pops
from zserver.acquisition.files import open_recording
from zserver.bench.common import simulated_eeg
from zserver.engine.faults import Fault
from zserver.engine.frontend import FrontEnd
from zserver.signal_path import SignalPath
from zserver.sites import SITES


def front(samples_uv, artifacts="correct", montage="linked-ears"):
    return FrontEnd(SITES, 128, SignalPath(montage, artifacts=artifacts)).process(samples_uv)


@pytest.fixture(scope="module")
def eeg():
    return simulated_eeg(90)


@pytest.mark.parametrize("montage", ["linked-ears", "average", "laplacian"])
def test_blinks_and_glances_of_known_spread_are_learned_and_taken_out(eeg, montage):
    eyes_uv = pulses(eeg, np.arange(5, 90, 6), 200, BLINK) + pulses(eeg, np.arange(8, 90, 12), 120, GLANCE)
    truth, spoiled = (front(x, "fixed", montage).samples_uv[40 * 128 :] for x in (eeg, eeg + eyes_uv))
    corrected = front(eeg + eyes_uv, montage=montage)
    assert np.mean((corrected.samples_uv[40 * 128 :] - truth) ** 2) < 0.1 * np.mean((spoiled - truth) ** 2)
    assert corrected.faults[40 * 128 :].any(axis=1).mean() < 0.01
    np.testing.assert_allclose((corrected.samples_uv + corrected.removed_uv)[40 * 128 :], spoiled, atol=1e-9)


def test_the_eeg_between_blinks_is_left_exactly_as_it_was(eeg):
    x = eeg + pulses(eeg, np.arange(5, 45, 4), 200, BLINK)
    corrected = front(x)
    assert corrected.removed_uv[41 * 128, 0] > 100
    untouched = (corrected.samples_uv == front(x, "fixed").samples_uv).all(axis=1)
    assert untouched[45 * 128 :].mean() > 0.98


def test_a_blink_is_withheld_until_it_is_learned_or_if_correction_is_off(eeg):
    x = eeg + pulses(eeg, np.arange(5, 90, 5), 120, BLINK)
    on, off = run(x), run(x, artifacts="withhold")
    assert not since(on.valid, 5.1, 7).any() and since(on.valid, 30).mean() > 0.95
    assert not off.removed_uv.any()
    after = np.concatenate([since(np.arange(len(off.z)), at + 0.1, at + 1.5) for at in range(30, 85, 5)])
    assert np.isnan(off.of("abs_power/delta/Fz")[after]).all()
    assert np.isfinite(off.of("abs_power/beta/Cz")[after]).all()
    assert np.isfinite(off.of("abs_power/delta/O1")[after]).all()


@pytest.mark.parametrize(("site", "height_uv"), [("Fp2", 1500), ("Fp1", 200), ("Cz", 300), ("O1", 1000)])
def test_a_pop_during_a_blink_is_not_spread_over_the_scores(eeg, site, height_uv):
    x = eeg + pulses(eeg, np.arange(5, 90, 5), 200, BLINK)
    popped = run(with_pops(x, site, height_uv, [60.1]))
    excess = np.nan_to_num(since(popped.z - run(eeg).z, 60.2, 62.2)).mean(axis=0)
    assert excess.max() < 0.2
    assert since(popped.valid, 68).mean() > 0.95


def test_a_dead_forehead_electrode_lets_no_blink_be_scored(eeg):
    x = eeg + pulses(eeg, np.arange(5, 90, 5), 200, BLINK)
    x[40 * 128 :, 0] = np.nan
    error = since(run(x).of("abs_power/delta/Fz") - run(eeg).of("abs_power/delta/Fz"), 45)
    assert np.isfinite(error).mean() > 0.4 and abs(np.nanmean(error)) < 0.2


@pytest.mark.parametrize(("sites", "start_s", "end_s"), [(SITES, 0, 6), (SITES, 10, 40), (("T3",), 0, 40)])
def test_the_junk_of_fitting_electrodes_is_soon_forgotten(eeg, sites, start_s, end_s):
    x = eeg + pulses(eeg, np.arange(1, 90, 3), 150, BLINK)
    junk = slice(start_s * 128, end_s * 128)
    x[junk] += np.random.default_rng(0).normal(0, 1000, x[junk].shape) * np.isin(SITES, sites)
    assert since(run(x).valid, end_s + 30).mean() > 0.9


def test_any_chunking_learns_and_corrects_alike(eeg):
    x = (eeg + pulses(eeg, np.arange(5, 90, 4), 200, BLINK))[: 40 * 128]
    whole, front_end = front(x), FrontEnd(SITES, 128)
    cuts = np.sort(np.random.default_rng(0).integers(0, len(x), 300))
    parts = [front_end.process(piece) for piece in np.split(x, cuts)]
    assert whole.removed_uv.any() and whole.faults.any()
    for name in ("samples_uv", "faults", "spoiled", "removed_uv"):
        np.testing.assert_array_equal(np.concatenate([getattr(p, name) for p in parts]), getattr(whole, name))


def test_with_open_eyes_most_of_the_time_is_valid_and_blinks_leave_the_scores_alone(data):
    six = [f"abs_power/{band}/{site}" for band in ("delta", "theta") for site in ("Fz", "F3", "Cz")]
    valid, errors, moves = [], [], []
    for file in sorted(data.glob("trainees/*_open.edf")):
        x = open_recording(file).read()
        got, (after, away) = run(x, select="*"), blink_rows(x)
        valid.append(since(got.valid, 60).mean())
        if min((after & got.valid).sum(), (away & got.valid).sum()) > 80:
            errors.append([np.nanmean(got.of(s)[after]) - np.nanmean(got.of(s)[away]) for s in six])
            moved = np.ma.masked_invalid((got.z - run(x, select="*", artifacts="fixed").z)[away])
            moves.append(moved.mean(axis=0))
    assert len(valid) == 12 and np.median(valid) >= 0.85
    assert len(errors) >= 7 and np.abs(np.median(errors, axis=0)).max() < 0.3
    kinds, moved = np.array([score.rpartition("/")[0] for score in got.ids]), np.ma.mean(moves, axis=0)
    elsewhere = np.array(["Fp" not in score for score in got.ids])
    assert max(abs(np.nanmean(moved[(kinds == kind) & elsewhere])) for kind in set(kinds)) < 0.1


def test_small_blinks_are_found(data):
    recording = open_recording(data / "recordings" / "mumtaz-01_open_256hz.edf")
    signals = [
        FrontEnd(recording.channels, 256, SignalPath(artifacts=artifacts)).process(recording.read())
        for artifacts in ("fixed", "withhold")
    ]
    # Blinks of 45 to 55 µV at Fp1.
    for at_s in (5.3, 10, 19.1):
        near = slice(round((at_s - 0.3) * 128), round((at_s + 0.3) * 128))
        assert [(signal.faults[near, 0] & Fault.BLINK.value).any() for signal in signals] == [False, True]
