import json

import numpy as np
import pytest
from scipy import interpolate, signal

from zserver.acquisition.files import Recording
from zserver.analysis.hilbert.envelopes import local_mean
from zserver.analysis.hilbert.marginal import hilbert_marginal_spectra
from zserver.analysis.hilbert.memd import adapt, decompose, hammersley_directions
from zserver.errors import ZServerError


def tone(hz, rate_hz=200, seconds=11):
    return np.sin(2 * np.pi * hz * np.arange(seconds * rate_hz) / rate_hz + hz)


def test_envelopes_are_scipys_natural_splines():
    x = np.random.default_rng(0).normal(0, 1, (300, 3))
    directions = hammersley_directions(6, 3)
    upper, lower = [], []
    for direction in directions:
        for sign, envelopes in ((1, upper), (-1, lower)):
            peaks = signal.argrelmax(sign * x @ direction)[0]
            times = np.r_[-peaks[1::-1], peaks, 2 * 299 - peaks[:-3:-1]]
            rows = np.r_[peaks[1::-1], peaks, peaks[:-3:-1]]
            envelopes.append(interpolate.CubicSpline(times, x[rows], bc_type="natural")(np.arange(300)))
    mean, amplitude = local_mean(x, directions)
    np.testing.assert_allclose(mean, np.mean(upper + lower, axis=0), atol=1e-5)
    np.testing.assert_allclose(
        amplitude, np.linalg.norm(np.subtract(upper, lower), axis=2).mean(0) / 2, atol=1e-5
    )


@pytest.mark.parametrize("alpha", [0, 0.35])
def test_modes_sum_to_the_input_and_shared_tones_share_a_mode(alpha):
    content = {31: [1, 1, 0], 10: [1, 0, 1], 3: [0, 1, 1]}
    x = sum(np.outer(tone(hz), weights) for hz, weights in content.items()) + 60_000
    modes, residue = decompose(x, 6, alpha)
    np.testing.assert_allclose(modes.sum(axis=0) + residue, x, rtol=1e-12)
    for index, (hz, weights) in enumerate(content.items()):
        np.testing.assert_allclose(2 * tone(hz) @ modes[index] / len(x), weights, atol=0.15)


def test_adapted_directions_crowd_along_the_principal_axis():
    directions = hammersley_directions(128, 3)
    assert np.abs(directions.T @ directions / 128 - np.eye(3) / 3).max() < 0.03
    moved = adapt(directions, np.random.default_rng(0).normal(0, [1, 10, 1], (500, 3)), 0.35)
    assert np.abs(moved[:, 1]).mean() > np.abs(directions[:, 1]).mean() + 0.1


@pytest.mark.parametrize("rate_hz", [128, 500])
def test_both_spectra_give_a_tones_power_and_frequency(rate_hz):
    x = 20 * tone(10, rate_hz) + 10 * tone(2.5, rate_hz)
    result = hilbert_marginal_spectra(Recording.from_array(np.c_[x, -x], ["O1", "O2"], rate_hz))
    assert result.rate_hz == min(rate_hz, 200)
    assert result.frequencies_hz[1] == pytest.approx(0.195, abs=0.001)
    for kind in ("hms", "fft"):
        alpha = result.describe()[kind]["O1"]["alpha"]
        assert alpha == pytest.approx(
            {"absolute_power": 200, "relative_power": 80, "mean_frequency": 10}, rel=0.04
        )


def test_both_spectra_reach_the_end_of_the_stretch_and_a_flat_channel_is_named():
    time_s = np.arange(2000) / 200
    late = 20 * np.sin(2 * np.pi * 10 * time_s) * (time_s > 5.2)
    found = hilbert_marginal_spectra(
        Recording.from_array(np.c_[late, 0 * late], ["O1", "O2"], 200)
    ).describe()
    for kind in ("hms", "fft"):
        assert found[kind]["O1"]["alpha"]["absolute_power"] == pytest.approx(200 * 0.48, rel=0.1)
    assert any(warning.startswith("O2: flat") for warning in found["warnings"])


@pytest.mark.parametrize(("x", "cause"), [(tone(10)[:500], "too short"), (tone(10) * np.nan, "missing")])
def test_what_cannot_be_decomposed_is_refused(x, cause):
    with pytest.raises(ZServerError, match=cause):
        hilbert_marginal_spectra(Recording.from_array(x[:, None], ["Cz"], 200))


def test_the_command_finds_occipital_alpha_in_real_eeg(data, tmp_path, cli):
    file = data / "cohort" / "eegmat-01_closed.edf"
    found = json.loads(cli("hms", file, "--duration", 11, "--json", "--out", tmp_path / "p.html").stdout)
    for kind in ("hms", "fft"):
        assert sum(band["relative_power"] for band in found[kind]["O1"].values()) == pytest.approx(100)
        assert found[kind]["O1"]["alpha"]["relative_power"] > found[kind]["Fp1"]["alpha"]["relative_power"]
    assert "data:image/png" in (tmp_path / "p.html").read_text(encoding="utf-8")
