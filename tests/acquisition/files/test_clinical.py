"""The formats that are opened through MNE give what was written, which is also what MNE gives."""

import mne
import numpy as np
import pytest

from tests.acquisition.files import clinical_writers as writers
from tests.acquisition.files.writers import NAMES, RATE_HZ, SAMPLES_UV
from zserver import ZServerError
from zserver.acquisition.files import open_recording

#: Nihon Kohden's step is 0.098 µV.
STEP_UV = 0.05
FILES = {
    "a.EEG": writers.write_nihon_kohden,
    "small.eeg": lambda path: writers.write_nihon_kohden(path, str.lower),
    "1.gdf": lambda path: writers.write_gdf(path, b"uV", 1),
    "1 micro sign.gdf": lambda path: writers.write_gdf(path, b"\xb5V", 1),
    "1 millivolts.gdf": lambda path: writers.write_gdf(path, b"mV", 1000),
    "2.gdf": lambda path: writers.write_gdf(path, 4275, 1),
    "2 nanovolts.gdf": lambda path: writers.write_gdf(path, 4276, 0.001),
    "16.cnt": lambda path: writers.write_neuroscan(path, 2),
    "32.cnt": lambda path: writers.write_neuroscan(path, 4),
    "16 uncounted.cnt": lambda path: writers.write_neuroscan(path, 2, stated_rows=0),
    "32 miscounted.cnt": lambda path: writers.write_neuroscan(path, 4, stated_rows=77),
    "blocks.cnt": lambda path: writers.write_neuroscan(path, 2, block_rows=32),
    "a.lay": writers.write_persyst,
}


@pytest.mark.parametrize("name", FILES)
def test_samples_markers_and_breaks_are_as_written(tmp_path, name):
    recording = open_recording(FILES[name](tmp_path / name))
    assert (recording.channels, recording.rate_hz) == (NAMES, RATE_HZ)
    samples_uv = np.concatenate([chunk.samples_uv for chunk in recording.chunks(0.7)])
    np.testing.assert_allclose(samples_uv, SAMPLES_UV, atol=STEP_UV)
    assert [segment.start for segment in recording.segments] == [0, writers.BREAK_ROW]
    marker = recording.annotations[0]
    assert (marker.onset_s, marker.text) == (1, "閉眼" if name.lower().endswith(".eeg") else "7")
    assert [warning[:10] for warning in recording.warnings] == ["Gaps split"]


@pytest.mark.parametrize("name", ["2.gdf", "32.cnt", "a.lay"])
def test_samples_equal_those_of_mne(tmp_path, name):
    raw = mne.io.read_raw(FILES[name](tmp_path / name), verbose="error")
    np.testing.assert_allclose(open_recording(tmp_path / name).read(), 1e6 * raw.get_data().T, atol=1e-9)


def test_a_set_opens_through_any_of_its_files(tmp_path):
    writers.write_nicolet(tmp_path / "a.data")
    np.testing.assert_allclose(open_recording(tmp_path / "a.head").read(), SAMPLES_UV, atol=1e-9)
    writers.write_persyst(tmp_path / "b.lay")
    assert open_recording(tmp_path / "b.dat").segments[1].onset_s == 10


def test_nihon_kohden_without_its_names_says_so(tmp_path):
    writers.write_nihon_kohden(tmp_path / "a.EEG").with_suffix(".21E").unlink()
    recording = open_recording(tmp_path / "a.EEG")
    assert recording.channels == NAMES[:3] and "a.21E" in recording.warnings[0]


@pytest.mark.parametrize("name", ["a.EEG", "2.gdf", "16.cnt"])
def test_a_file_that_ends_in_its_header_is_refused_by_name(tmp_path, name):
    path = FILES[name](tmp_path / name)
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(ZServerError, match=f"{name} cannot be read as"):
        open_recording(path)
