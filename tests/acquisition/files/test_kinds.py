"""Exports and variants of formats that have no header, or one that does not tell all."""

import mne
import numpy as np
import pytest

from tests.acquisition.files.writers import (
    NAMES,
    RATE_HZ,
    SAMPLES_UV,
    table,
    write_brainvision,
    write_csv,
    write_eeglab,
)
from zserver import ZServerError
from zserver.acquisition.files import open_recording
from zserver.settings import InputOptions

#: Noise with the smoothness of EEG, on the same grid.
SMOOTH_UV = np.round(sum(np.roll(SAMPLES_UV, n, axis=0) for n in range(16))) / 4


def check(recording, samples_uv=SAMPLES_UV):
    assert (recording.channels, recording.rate_hz, len(recording.segments)) == (NAMES, RATE_HZ, 1)
    np.testing.assert_allclose(recording.read(), samples_uv, atol=1e-9)


@pytest.mark.parametrize("delimiter", ["\t", ",", ";"])
@pytest.mark.parametrize(
    "above",
    ["Output rate:\t128\tSamples/sec.", "Ausgabegeschwindigkeit:\t128\tSamples/sek.", "\t128 SPS" * 4, ""],
    ids=["English", "German", "SPS", "no rate"],
)
def test_biotrace_has_its_rate_and_triggers_despite_times_in_whole_seconds(tmp_path, above, delimiter):
    lines = table(("TIME", *NAMES, "Events"), lambda row: f"00:00:0{row // RATE_HZ}", "\t", "\t").splitlines()
    lines[1 + 192 : 1 + 192] = ["Light Trigger"]
    text = "\n".join(["Duration:\t5\tSeconds.", above, *lines, "", "<end of exported RAW data>"])
    recording = open_recording(
        write_csv(tmp_path / "a.txt", text.replace("\t", delimiter)), InputOptions(unit="uV")
    )
    check(recording)
    assert recording.annotations == ((1.5, 0, "Light Trigger"),)
    assert len(recording.warnings) == (not above)


@pytest.mark.parametrize("n_others", [8, 0], ids=["Ganglion", "another board"])
def test_brainflow_s_table_needs_only_the_names_of_its_eeg(tmp_path, n_others):
    rows = table((), lambda row: f"{row % 256}.0", "\t0.5" * n_others, "\t").splitlines()
    text = "".join(f"{row}\t{1.7e9 + n / RATE_HZ:.6f}\t{3 * (n == 256)}\n" for n, row in enumerate(rows))
    recording = open_recording(write_csv(tmp_path / "a.csv", text), InputOptions(NAMES))
    check(recording)
    assert recording.annotations == ((2, 0, "3"),)


@pytest.mark.parametrize("accelerometer", ["", "12\t-9790\t310\t"])
def test_enobio_s_info_gives_names_unit_and_rate(tmp_path, accelerometer):
    rows = ("".join(f"{1000 * value:.0f}\t" for value in row) + accelerometer for row in SAMPLES_UV)
    text = "".join(f"{row}{int(n == 64)}\t{1.7e12 + 1000 * n / RATE_HZ:.0f}\n" for n, row in enumerate(rows))
    write_csv(tmp_path / "a.easy", text)
    (tmp_path / "a.info").write_text(
        "Accelerometer sampling rate: 100 Samples/second\nEEG sampling rate: 128 Samples/second\n"
        "EEG units: nV\nEEG montage:\n"
        + "".join(f"\tChannel {n}: {name}\n" for n, name in enumerate(NAMES, 1))
    )
    for name in ("a.easy", "a.info"):
        recording = open_recording(tmp_path / name)
        check(recording)
        assert (recording.annotations, recording.warnings) == (((0.5, 0, "1"),), ())


@pytest.mark.parametrize(
    "tail",
    [
        lambda row: f",{5 * (row == 512)}",
        lambda row: f",{5 * (row == 512)}" * (row >= 13),
        lambda row: f",{5 * (row == 512)}" * (row >= 512),
        lambda row: ",5" * (row == 512),
    ],
    ids=["throughout", "soon", "from the first marker", "only there"],
)
def test_a_column_beyond_the_header_holds_markers(tmp_path, tail):
    header, *lines = table().splitlines()
    text = "\n".join([header, *(line + tail(row) for row, line in enumerate(lines))])
    recording = open_recording(write_csv(tmp_path / "a.csv", text))
    check(recording)
    assert recording.annotations == ((4, 0, "5"),) and "read as markers" in recording.warnings[0]


@pytest.mark.parametrize("header", [(*NAMES, "marker"), NAMES], ids=["with a marker", "without"])
def test_a_header_that_lacks_its_first_name_is_refused(tmp_path, header):
    with pytest.raises(ZServerError, match="Name every column"):
        open_recording(write_csv(tmp_path / "a.csv", table(header, tail=",0" * (len(header) - 4))))


def test_markers_in_an_east_asian_code_page_are_read_and_the_code_page_named(tmp_path):
    text = table(("time", "marker", *NAMES), lambda row: f"{row / RATE_HZ},{'閉眼' * (row == 512)}")
    recording = open_recording(write_csv(tmp_path / "a.csv", text, "cp932"))
    assert recording.annotations == ((4, 0, "閉眼"),) and "Shift-JIS" in recording.warnings[0]


@pytest.mark.parametrize("n_rows", [640, 639])
@pytest.mark.parametrize("spare", [1, 0], ids=["as recorded", "converted"])
def test_v_amp_s_undeclared_channel_is_found_where_there_is_one(tmp_path, spare, n_rows):
    path = write_brainvision(tmp_path / "a.vhdr").rename(tmp_path / "a.ahdr")
    counts = np.pad(SMOOTH_UV[:n_rows] * 4, ((0, 0), (0, spare)))
    path.with_suffix(".eeg").write_bytes(counts.astype("<i2").tobytes())
    if spare:
        raw = mne.io.read_raw_brainvision(path, verbose="error")
        np.testing.assert_allclose(1e6 * raw.get_data().T, SMOOTH_UV[:n_rows], atol=1e-9)
    path.with_suffix(".vmrk").rename(tmp_path / "a.amrk")
    recording = open_recording(path.with_suffix(".eeg"))
    check(recording, SMOOTH_UV[:n_rows])
    assert recording.annotations[0].onset_s == 1


def write_ascii(path, vectorized, decimal=".", names=False):
    write_brainvision(path, vectorized)
    rows = [
        [f"{4 * value:.1f}".replace(".", decimal) for value in row]
        for row in (SAMPLES_UV.T if vectorized else SAMPLES_UV)
    ]
    if names:
        rows = [[name, *row] for name, row in zip(NAMES, rows, strict=True)] if vectorized else [NAMES, *rows]
    path.with_suffix(".eeg").write_text("".join("  ".join(row) + "\n" for row in rows))
    skips = f"SkipLines={int(names and not vectorized)}\nSkipColumns={int(names and vectorized)}\n"
    header = path.read_text("utf-8").replace("BINARY", "ASCII")
    path.write_text(f"{header}[ASCII Infos]\nDecimalSymbol={decimal}\n{skips}", "utf-8")
    return path


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize(("decimal", "names"), [(".", False), (",", True)])
def test_brainvision_s_samples_may_be_text(tmp_path, vectorized, decimal, names):
    recording = open_recording(write_ascii(tmp_path / "a.vhdr", vectorized, decimal, names))
    check(recording)
    if not vectorized:
        raw = mne.io.read_raw_brainvision(tmp_path / "a.vhdr", verbose="error")
        check(recording, 1e6 * raw.get_data().T)


def test_a_short_line_of_brainvision_s_text_is_refused_unless_it_is_the_last(tmp_path):
    data = write_ascii(tmp_path / "a.vhdr", vectorized=False).with_suffix(".eeg")
    data.write_text(data.read_text() + "1 2\n")
    assert "cut short" in open_recording(data).warnings[0]
    data.write_text(data.read_text() + "1 2 3 4\n")
    with pytest.raises(ZServerError, match="Line 641"):
        open_recording(data)


def test_eeglab_s_dat_holds_one_channel_after_another(tmp_path):
    path = write_eeglab(tmp_path / "a.set", embedded=False)
    path.with_suffix(".fdt").unlink()
    path.write_bytes(path.read_bytes().replace(b"a.fdt", b"a.dat"))
    path.with_suffix(".dat").write_bytes(SAMPLES_UV.T.astype("<f4").tobytes())
    check(open_recording(path))
    path.with_suffix(".dat").write_bytes(path.with_suffix(".dat").read_bytes()[:-16])
    with pytest.raises(ZServerError, match="does not have the length"):
        open_recording(path)
