"""A library that is missing, or does not load, costs only its own format."""

import subprocess
import sys

import numpy as np
import pytest
from scipy.io import loadmat, savemat

from tests.acquisition.files import clinical_writers, writers
from tests.acquisition.files.writers import NAMES, RATE_HZ, SAMPLES_UV
from zserver import ZServerError, open_recording
from zserver.analysis.sources.export import write_nifti

RARE = ("h5py", "mne", "nibabel", "pymatreader", "pyxdf")
#: Text, padding, the version 2.0, and the mark of byte order.
HEADER_7_3 = b"MATLAB 7.3 MAT-file".ljust(116) + bytes(8) + b"\x00\x02IM"


def remove(monkeypatch, *libraries):
    for library in libraries:
        monkeypatch.setitem(sys.modules, library, None)


def write_bytes(path, content):
    path.write_bytes(content)
    return path


def write_eeglab_7_3(path, events):
    """HDF5, laid out as MATLAB does: arrays are transposed, and a struct array's fields hold references."""
    pytest.importorskip("pymatreader", reason="pymatreader is not installed on Python 3.15")
    import h5py

    def put(group, name, value):
        is_text = isinstance(value, str)
        array = np.array([*map(ord, value)], np.uint16) if is_text else np.asarray(value, float)
        dataset = group.create_dataset(name, data=np.atleast_2d(array).T)
        dataset.attrs["MATLAB_class"] = np.bytes_("char" if is_text else "double")
        return dataset

    with h5py.File(path, "w", userblock_size=512) as file:
        eeg, kept = file.create_group("EEG"), file.create_group("#refs#")
        sizes = {"nbchan": len(NAMES), "pnts": len(SAMPLES_UV), "trials": 1, "srate": RATE_HZ}
        for name, value in (sizes | {"data": SAMPLES_UV.T, "ref": "averef"}).items():
            put(eeg, name, value)
        kinds, latencies = zip(*events, strict=True)
        columns = {"chanlocs/labels": NAMES, "event/type": kinds, "event/latency": latencies}
        for name, values in columns.items():
            if len(values) == 1:
                put(eeg, name, values[0])
            else:
                references = [[put(kept, str(len(kept)), value).ref] for value in values]
                eeg.create_dataset(name, data=references, dtype=h5py.ref_dtype)
    with path.open("r+b") as file:
        file.write(HEADER_7_3)
    return path


def summary(path):
    recording = open_recording(path)
    pieces = [len(chunk.times_s) for chunk in recording.chunks(seconds=10)]
    return recording.channels, recording.channels.reference, recording.annotations, pieces


# pymatreader takes an array of references, which has no MATLAB class, for an object.
@pytest.mark.filterwarnings("ignore:Complex objects")
@pytest.mark.parametrize("events", [[("go", 129.0)], [("go", 129.0), ("boundary", 300.5), (7.0, 400.0)]])
def test_eeglab_reads_alike_as_a_struct_as_variables_and_as_matlab_7_3(tmp_path, events):
    struct = writers.write_eeglab(tmp_path / "struct.set", events=events)
    eeg = loadmat(struct, appendmat=False)["EEG"][0, 0]
    savemat(tmp_path / "variables.set", {name: eeg[name] for name in eeg.dtype.names}, appendmat=False)
    assert [note.text for note in open_recording(struct).annotations] == ["go", "boundary", "7"][
        : len(events)
    ]
    for path in (tmp_path / "variables.set", write_eeglab_7_3(tmp_path / "hdf5.set", events)):
        np.testing.assert_array_equal(open_recording(path).read(), SAMPLES_UV)
        assert summary(path) == summary(struct)


@pytest.mark.parametrize(
    ("write", "name"),
    [
        (writers.write_edf, "a.edf"),
        (writers.write_brainvision, "a.vhdr"),
        (writers.write_eeglab, "a.set"),
        (writers.write_csv, "a.csv"),
    ],
)
def test_the_common_formats_need_none_of_the_rare_libraries(tmp_path, monkeypatch, write, name):
    path = write(tmp_path / name)
    remove(monkeypatch, *RARE)
    np.testing.assert_allclose(open_recording(path).read(), SAMPLES_UV)


@pytest.mark.parametrize(
    ("library", "name", "write"),
    [
        ("pyxdf", "a.xdf", writers.write_xdf),
        ("pymatreader", "a.set", lambda path: write_bytes(path, HEADER_7_3)),
        ("mne", "a.fif", lambda path: write_bytes(path, bytes(16))),
        ("mne", "a.EEG", clinical_writers.write_nihon_kohden),
        ("mne", "a.gdf", lambda path: write_bytes(path, b"GDF 2.20")),
        ("mne", "a.cnt", lambda path: clinical_writers.write_neuroscan(path, 2)),
        ("mne", "a.lay", clinical_writers.write_persyst),
        ("mne", "a.data", clinical_writers.write_nicolet),
    ],
)
def test_a_missing_library_is_named_with_its_remedy(tmp_path, monkeypatch, library, name, write):
    write(tmp_path / name)
    remove(monkeypatch, library)
    with pytest.raises(ZServerError, match=rf"^Reading {name}.* pip install {library}\. .*EDF"):
        open_recording(tmp_path / name)


@pytest.mark.parametrize(
    ("failure", "remedy"),
    [
        ("ImportError('DLL load failed while importing _errors')", r"Visual C\+\+"),
        ("ImportError('numpy.core.multiarray failed to import')", "multiarray.*Install zserver again"),
    ],
)
def test_a_library_that_does_not_load_is_not_called_missing(tmp_path, monkeypatch, failure, remedy):
    (tmp_path / "pyxdf.py").write_text(f"raise {failure}", encoding="utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "pyxdf", raising=False)
    with pytest.raises(ZServerError, match=remedy) as refusal:
        open_recording(writers.write_xdf(tmp_path / "a.xdf"))
    assert "not installed" not in str(refusal.value) and "cannot be read" not in str(refusal.value)


def test_a_volume_without_nibabel_is_refused_with_the_remedy(tmp_path, monkeypatch):
    remove(monkeypatch, "nibabel")
    with pytest.raises(ZServerError, match=r"Writing map\.nii needs .* pip install nibabel"):
        write_nifti(tmp_path / "map.nii", np.zeros(3))
    assert not list(tmp_path.iterdir())


def test_every_module_loads_without_the_rare_libraries():
    program = f"""
import importlib, pkgutil, sys
sys.modules.update(dict.fromkeys({RARE}))
import zserver
for module in pkgutil.walk_packages(zserver.__path__, "zserver."):
    if not module.name.endswith("__main__"):
        importlib.import_module(module.name)
"""
    subprocess.run([sys.executable, "-c", program], check=True)
