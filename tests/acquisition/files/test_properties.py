"""Whatever a file holds, opening it ends in a usable recording or in a ZServerError."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.acquisition.files import writers
from zserver import ZServerError
from zserver.acquisition.files import open_recording
from zserver.acquisition.files.summary import summarise
from zserver.settings import InputOptions

TOKENS = [
    "",
    "0",
    "-1",
    "1e308",
    "1e-320",
    "99999999",
    "0.5",
    "nan",
    "inf",
    "1,5",
    '"',
    "\n",
    "\0",
    ";",
    "1:00",
    "é",
]
PIECES = st.sampled_from(TOKENS).map(lambda token: token.encode()) | st.binary(max_size=4)
OPTIONS = st.sampled_from([InputOptions(), InputOptions(rate_hz=128), InputOptions(writers.NAMES, unit="V")])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("damaged")
    writers.write_edf(folder / "a.edf", [(1, 1, "go")])
    writers.write_edf(folder / "a.bdf")
    writers.write_brainvision(
        folder / "a.vhdr", markers=["New Segment,,99,1,0,20200101120000000000", "S,go,9,1"]
    )
    writers.write_eeglab(folder / "a.set")
    writers.write_xdf(folder / "a.xdf")
    writers.write_csv(folder / "a.csv", "%Sample Rate = 128 Hz\n" + writers.table()[:2000])
    return folder


def check(path, options):
    try:
        recording = open_recording(path, options)
        info = summarise(recording)
    except ZServerError as error:
        assert len(str(error).split()) > 4
        return
    times_s = np.concatenate([chunk.times_s for chunk in recording.chunks()])
    assert len(times_s) == info["samples"] > 0
    assert np.isfinite(times_s).all() and (np.diff(times_s) >= 0).all()
    assert len(set(recording.channels)) == len(recording.channels) == recording.read().shape[1]


@pytest.mark.parametrize("name", ["a.edf", "a.bdf", "a.vhdr", "a.vmrk", "a.eeg", "a.csv"])
@settings(max_examples=100)
@given(data=st.data(), options=OPTIONS)
def test_a_damaged_file_gives_a_result_or_a_clear_error(folder, name, data, options):
    original = (folder / name).read_bytes()
    content = bytearray(original)
    for _ in range(data.draw(st.integers(1, 4))):
        piece, at = data.draw(PIECES), data.draw(st.integers(0, min(len(original), 1800)))
        if name.endswith("df") and data.draw(st.booleans()):
            piece, at = piece.ljust(8), at // 4 * 4  # a whole header field
        content[at : at + len(piece)] = piece
    (folder / name).write_bytes(content[: data.draw(st.none() | st.integers(0, len(content)))])
    try:
        check(folder / name, options)
    finally:
        (folder / name).write_bytes(original)


@pytest.mark.parametrize("name", ["a.xdf", "a.set"])
@given(data=st.data(), options=OPTIONS)
def test_a_library_s_failure_on_a_cut_file_becomes_a_clear_error(folder, name, data, options):
    original = (folder / name).read_bytes()
    (folder / f"cut {name}").write_bytes(original[: data.draw(st.integers(0, len(original)))])
    check(folder / f"cut {name}", options)


@settings(max_examples=200)
@given(
    header=st.lists(st.sampled_from(["time", "Cz", "RAW_O1", "marker", "t (ms)", "", "uV"]), max_size=4),
    rows=st.lists(st.lists(st.sampled_from(TOKENS), min_size=2, max_size=3), max_size=8),
    delimiter=st.sampled_from(",;\t "),
    options=OPTIONS,
)
def test_any_table_gives_a_result_or_a_clear_error(folder, header, rows, delimiter, options):
    check(writers.write_csv(folder / "b.csv", "\n".join(map(delimiter.join, [header, *rows]))), options)
