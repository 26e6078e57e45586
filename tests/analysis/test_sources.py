import csv
import json

import nibabel
import numpy as np
import pytest

from tests.planted_source import RIGHT_PARIETAL_MM, with_parietal_theta
from zserver.acquisition.files import Recording, open_recording
from zserver.analysis.sources.maps import band_row, source_maps
from zserver.analysis.sources.section import page, section
from zserver.engine.sources.head import head
from zserver.engine.sources.inverse import inverse_operator
from zserver.errors import ZServerError
from zserver.settings import Scoring
from zserver.sites import SITES


def noise(seconds=30):
    return np.random.default_rng(0).normal(0, 3, (seconds * 128, len(SITES)))


def test_a_sine_source_has_its_closed_form_power_at_its_voxel_and_frequency():
    voxel = head().names.index(next(name for name in head().names if name.startswith("BA9L")))
    scalp_uv = head().lead_field[:, voxel] @ (-1, 1, 1)
    scalp_uv *= 30 / np.abs(scalp_uv).max()
    samples_uv = noise() / 3 + np.outer(np.sin(2 * np.pi * 6 * np.arange(30 * 128) / 128), scalp_uv)
    recording = Recording.from_array(samples_uv, SITES, 128)
    maps = source_maps(recording)
    expected = np.square(inverse_operator()[voxel] @ scalp_uv).sum() / 2
    assert maps.summary("theta")["peak_mni"] == head().voxels_mm[voxel].tolist()
    assert maps.summary("theta")["peak"]["value"] == pytest.approx(expected, rel=0.03)
    assert maps.voxels[band_row("1Hz") :, voxel].argmax() == 6 - 1
    assert source_maps(recording, root=True).voxels == pytest.approx(np.sqrt(maps.voxels))


def test_eyes_closed_alpha_peaks_in_the_rear_half(data):
    middle_mm = (head().voxels_mm[:, 1].min() + head().voxels_mm[:, 1].max()) / 2
    files = sorted((data / "cohort").glob("*_closed.edf"))
    rear = [source_maps(open_recording(file)).summary("alpha")["peak_mni"][1] < middle_mm for file in files]
    print(f"{sum(rear)} of {len(rear)} peaks are behind y = {middle_mm} mm")
    assert np.mean(rear) >= 0.8


@pytest.mark.parametrize(("name", "age"), [("eegmat-01", 18), ("mumtaz-01", 24), ("ds004504-40", 61)])
def test_a_right_parietal_theta_source_has_the_largest_z(data, name, age):
    real = open_recording(data / "cohort" / f"{name}_closed.edf")
    maps = source_maps(Recording.from_array(with_parietal_theta(real), SITES, 128), Scoring(age, "closed"))
    summary = maps.summary("theta")
    assert summary["z_peak"]["z"] == np.nanmax(np.abs(maps.voxel_z)) > 2.5
    assert (summary["z_peak"]["hemisphere"], summary["z_peak"]["lobe"]) == ("right", "parietal")
    assert np.linalg.norm(summary["z_peak_mni"] - RIGHT_PARIETAL_MM) < 30


def test_the_largest_multiple_of_the_norm_places_a_very_strong_source(data):
    real = open_recording(data / "cohort" / "ds004504-41_closed.edf")
    samples_uv, scoring = with_parietal_theta(real, 30), Scoring(70, "closed")
    once, scaled = (source_maps(Recording.from_array(samples_uv * k, SITES, 128), scoring) for k in (1, 0.5))
    peak = once.summary("theta")["ratio_peak"]
    assert (peak["hemisphere"], peak["lobe"]) == ("right", "parietal")
    assert scaled.summary("theta")["ratio_peak"]["ratio"] == pytest.approx(peak["ratio"] / 4, rel=0.05)


def test_the_command_prints_and_writes_the_same_peak(data, cli, tmp_path):
    files = {"--out": "a.html", "--nifti": "a.nii.gz", "--nifti-z": "z.nii", "--text": "a.tsv"}
    flags = [part for flag, name in files.items() for part in (flag, tmp_path / name)]
    recording = data / "recordings" / "mumtaz-01_closed_256hz.edf"
    result = json.loads(cli("sources", recording, "--age", 24, "--eyes", "closed", "--json", *flags).stdout)
    assert result["norms"]["coverage"]["status"] == "measured"
    for name, key in (("a.nii.gz", "peak_mni"), ("z.nii", "z_peak_mni")):
        image = nibabel.load(tmp_path / name, mmap=False)
        index = np.unravel_index(np.abs(image.get_fdata()).argmax(), image.shape)
        assert nibabel.affines.apply_affine(image.affine, index).tolist() == result[key]
    rows = list(csv.DictReader((tmp_path / "a.tsv").read_text("utf-8").splitlines(), delimiter="\t"))
    top = max(rows, key=lambda row: float(row["alpha"]))
    assert [float(top[f"{axis}_mm"]) for axis in "xyz"] == result["peak_mni"]
    assert float(top["alpha_z"]) == pytest.approx(result["peak"]["z"], abs=1e-4)
    assert (tmp_path / "a.html").read_text("utf-8").count("<img") == 2


def test_an_electrical_line_is_named_beside_its_map(data, cli):
    recording = data / "recordings" / "mumtaz-21_closed_interference.edf"
    result = json.loads(cli("sources", recording, "--band", "theta", "--json").stdout)
    assert any("line" in warning and "Hz" in warning for warning in result["warnings"])


def test_an_output_cannot_replace_the_recording(cli, tmp_path):
    recording = tmp_path / "eeg.txt"
    recording.write_text("1\n")
    assert "would be lost" in cli("sources", recording, "--text", recording, fails=True).stderr
    assert recording.read_text() == "1\n"


def test_without_an_age_there_is_power_and_no_z_and_names_stay_text():
    recording = Recording.from_array(noise(), SITES, 128)
    maps = source_maps(recording)
    assert maps.summary("10")["z_peak"] is None and np.isnan(maps.area_z).all()
    assert "<script>" not in page(maps, "10hz", "<script>.edf", [])


def test_the_report_section_has_a_map_for_each_main_band(data):
    html, summary = section(open_recording(data / "cohort" / "eegmat-02_closed.edf"), Scoring(19, "closed"))
    assert html.count("<img") == len(summary["bands"]) == 5
    assert all(np.isfinite(area["z"]) for area in summary["bands"]["theta"]["areas"].values())


def test_a_dead_electrode_and_an_unknown_band_are_refused_by_name():
    samples_uv = noise()
    samples_uv[:, SITES.index("T4")] = 0
    with pytest.raises(ZServerError, match="T4"):
        source_maps(Recording.from_array(samples_uv, SITES, 128))
    with pytest.raises(ZServerError, match="30Hz"):
        band_row("gamma")
