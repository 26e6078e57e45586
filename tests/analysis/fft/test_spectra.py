import mne
import numpy as np
import pytest
from scipy import signal

from zserver.acquisition.files import Recording
from zserver.analysis.fft.measures import (
    BIN_BANDS,
    BIN_MEASURES,
    Measures,
    peak_alpha_hz,
    power_spectra,
    reliability,
)
from zserver.analysis.fft.selections import Selections
from zserver.analysis.fft.spectra import (
    FREQUENCIES_HZ,
    FftOptions,
    cross_spectra,
    epoch_coefficients,
    recording_spectra,
)
from zserver.analysis.fft.splicing import band_pass, splice
from zserver.errors import ZServerError
from zserver.sites import SITES

RAW = FftOptions(splice_correction=False)
BINS = len(FREQUENCIES_HZ)


def selected(*pieces, channels=("Cz",)):
    return Selections(tuple(channels), (), pieces, ())


def values_of(spectra, *table):
    measures = Measures(spectra.channels, *table)
    return dict(zip(measures.scores.ids, measures.values(spectra.mean(), spectra.top_hz), strict=True))


def sine(hz, seconds, phase_deg=0, rate_hz=128):
    return np.sin(2 * np.pi * hz * np.arange(round(seconds * rate_hz)) / rate_hz + np.radians(phase_deg))


@pytest.fixture(scope="module")
def resting(resting_uv):
    return selected(resting_uv, channels=SITES)


@pytest.mark.parametrize(("overlap", "shared"), [(True, 192), (False, 0)])
def test_cross_spectra_and_coherence_match_scipy(resting, overlap, shared):
    eeg, welch = resting.pieces_uv[0].T, {"fs": 128, "nperseg": 256, "noverlap": shared}
    spectra = cross_spectra(resting, 128, FftOptions(overlap, splice_correction=False))
    # SciPy conjugates its first argument.
    expected = signal.csd(eeg[None], eeg[:, None], **welch)[1].transpose(2, 0, 1)
    np.testing.assert_allclose(spectra.mean()[1:] * 2, expected[1:BINS], rtol=1e-8)
    ours = values_of(spectra, BIN_BANDS, BIN_MEASURES)
    coherence = signal.coherence(eeg[0], eeg[-1], **welch)[1]
    np.testing.assert_allclose(
        [ours[f"coherence/{b.name}/Fp1-O2"] for b in BIN_BANDS], coherence[2:80], rtol=1e-8
    )


def test_power_and_coherence_match_mne(resting):
    eeg, spectra = resting.pieces_uv[0].T, cross_spectra(resting, 128, RAW)
    power, _ = mne.time_frequency.psd_array_welch(
        eeg, 128, n_fft=256, n_overlap=192, window="hann", verbose=False
    )
    np.testing.assert_allclose(power_spectra(spectra.mean())[1:], power.T[1:BINS], rtol=1e-8)

    epochs = signal.detrend(
        np.lib.stride_tricks.sliding_window_view(eeg, 256, axis=1)[:, ::64], type="constant"
    )
    csd = mne.time_frequency.csd_array_fourier(epochs.swapaxes(0, 1), 128, fmin=9.9, fmax=10.6, verbose=False)
    matrix, ours = csd.get_data(10), spectra.mean()[20]
    expected, found = (np.abs(m) ** 2 / np.outer(np.diag(m), np.diag(m)).real for m in (matrix, ours))
    # MNE's taper is symmetric, and ours periodic.
    np.testing.assert_allclose(found, expected, atol=0.005)


def test_splice_correction_filters_all_but_gamma3(resting):
    eeg = resting.pieces_uv[0]
    padded = np.vstack([np.zeros((256, 19)), eeg])
    filtered = signal.sosfilt(signal.butter(5, (1, 40), "bandpass", fs=128, output="sos"), padded, axis=0)[
        256:
    ]
    expected, raw = (signal.welch(x, 128, nperseg=256, noverlap=192, axis=0)[1] for x in (filtered, eeg))
    ours = power_spectra(cross_spectra(resting, 128).mean())
    np.testing.assert_allclose(ours[1:80], expected[1:80], rtol=1e-8)
    np.testing.assert_allclose(ours[80:], raw[80:BINS], rtol=1e-8)


def test_sines_give_the_closed_form_of_each_measure():
    samples = np.column_stack([20 * sine(10, 40, 30) + 10 * sine(6, 40), 10 * sine(10, 40)])
    values = values_of(recording_spectra(Recording.from_array(samples, ["F3", "F4"], 128)))
    expected = {
        "abs_power/alpha/F3": 200,
        "rel_power/alpha/F3": 80,
        "ratio/theta:alpha/F3": 0.25,
        "asymmetry/alpha/F3-F4": 200 / 3,
        "coherence/alpha/F3-F4": 1,
        "phase/alpha/F3-F4": 30,
    }
    assert {name: values[name] for name in expected} == pytest.approx(expected, rel=0.002)


def side_band(hz, seconds, align):
    """The largest amplitude 1 Hz or more from a sine, over its peak, when each joint flips its phase."""
    length = round(seconds * 128)
    whole = sine(hz, 120, 90 - 360 * hz * length / 128)[:, None]
    pieces = [
        (-1) ** index * whole[start : start + length] for index, start in enumerate(range(0, 12_000, length))
    ]
    frequencies, power = signal.welch(band_pass(splice(pieces, align))[:, 0], 128, nperseg=256, noverlap=192)
    return np.sqrt(power[np.abs(frequencies - hz) >= 1].max() / power.max())


@pytest.mark.parametrize("seconds", [0.6, 1, 2, 5])
@pytest.mark.parametrize("hz", [2, 3, 4, 6, 8, 10, 15, 20, 30])
def test_worst_case_splices_leave_side_bands_of_5_percent_at_most(hz, seconds):
    assert side_band(hz, seconds, align=True) <= 0.05
    assert side_band(hz, seconds, align=False) > 0.15


@pytest.mark.parametrize(
    ("rate_hz", "low_pass_hz", "top_hz"), [(256, None, 50), (100, None, 40), (256, 36, 40), (256, 27, 30)]
)
def test_gamma_is_given_only_where_the_source_carries_it(rate_hz, low_pass_hz, top_hz):
    noise = np.random.default_rng(0).normal(0, 5, (40 * rate_hz, 1))
    if low_pass_hz:
        noise = signal.sosfilt(signal.butter(16, low_pass_hz, fs=rate_hz, output="sos"), noise, axis=0)
    spectra = recording_spectra(Recording.from_array(noise, ["Cz"], rate_hz))
    assert spectra.top_hz == top_hz
    assert np.isnan(values_of(spectra)["abs_power/gamma3/Cz"]) == (top_hz < 50)


def test_peak_alpha_is_found_between_bins_and_never_invented():
    noise = signal.lfilter([1], [1, -0.9], np.random.default_rng(0).normal(size=(120 * 128, 2)), axis=0)
    noise[:, 0] += 5 * sine(9.3, 120)
    peaks = peak_alpha_hz(cross_spectra(selected(noise, channels=("O1", "O2")), 128).mean())
    assert peaks[0] == pytest.approx(9.3, abs=0.03)
    assert np.isnan(peaks[1])


def test_a_theta_bump_that_is_taller_only_by_the_background_is_not_peak_alpha():
    hz = np.maximum(FREQUENCIES_HZ, 0.5)
    power = (1 + np.exp(-4 * (hz - 7) ** 2) + 2 * np.exp(-4 * (hz - 11) ** 2)) / hz**2
    assert power[hz == 7] > power[hz == 11]
    assert peak_alpha_hz(power[:, None, None]) == pytest.approx([11], abs=0.1)


def test_a_change_halfway_lowers_test_retest_but_not_split_half():
    samples = (sine(10, 40) * np.repeat([1, 2], 20 * 128))[:, None]
    figures = reliability(epoch_coefficients(selected(samples), FftOptions(False, False)))
    assert (figures["split_half"][0], figures["test_retest"][0]) == pytest.approx((1, 0.25))


def test_under_ten_seconds_is_refused():
    with pytest.raises(ZServerError, match=r"Only 9\.0 s"):
        cross_spectra(selected(sine(10, 9)[:, None]), 128)
