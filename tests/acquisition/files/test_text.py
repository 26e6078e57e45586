import re

import numpy as np
import pytest

from tests.acquisition.files.writers import NAMES, RATE_HZ, SAMPLES_UV, table, write_csv
from zserver import ZServerError
from zserver.acquisition.files import open_recording
from zserver.acquisition.files.timing import measure_timing
from zserver.settings import InputOptions

PLAIN = table()
HEADER, BODY = PLAIN.split("\n", 1)


def clock(row):
    """Runs over midnight."""
    seconds = (86_398 + row / RATE_HZ) % 86_400
    return f"13/01/2020 {seconds // 3600:02.0f}:{seconds // 60 % 60:02.0f}:{seconds % 60:06.3f}"


def with_line(number, text):
    lines = PLAIN.splitlines()
    lines[number - 1] = text
    return "\n".join(lines)


@pytest.fixture
def read(tmp_path):
    def run(text, encoding="utf-8", **options):
        return open_recording(write_csv(tmp_path / "a.csv", text, encoding), InputOptions(**options))

    return run


SPELLINGS = {
    "tabs": table(delimiter="\t"),
    "spaces": table(delimiter="  "),
    "semicolons and decimal commas": table(delimiter=";").replace(".", ","),
    "decimal commas beside a time with points": re.sub(r"\.(\d{3})\b", r",\1", table(delimiter=";")),
    "quoted decimal commas": re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', PLAIN),
    "title": "Resting EEG, eyes closed,,,\nSubject,12,,,\n,,,,\n" + PLAIN,
    "blank rows": PLAIN.replace("\n", "\r\n\r\n"),
    "upper case": PLAIN.upper(),
    "header as a comment": "# " + PLAIN,
    "row of units": f"{HEADER}\ns,µV,µV,µV,µV\n{BODY}",
    "trailing delimiter": table(tail=","),
    "totals": PLAIN + "Total,1,2,3,4\n",
    "column of remarks": table(("time", *NAMES, "Remarks"), tail=",still"),
    "column of epochs": "fs = 128\n" + table(("Epoch", *NAMES), lambda row: f"{row // 64}"),
    "words first": "fs = 128\n" + table(("Condition", *NAMES), lambda row: "rest", delimiter=" "),
    "row index": table(("", "time", *NAMES), lambda row: f"{row},{row / RATE_HZ}"),
    "milliseconds": table(("Time (ms)", *NAMES), lambda row: f"{1000 * row / RATE_HZ}"),
    "Unix milliseconds": table(("timestamp", *NAMES), lambda row: f"{1.6e12 + 1000 * row / RATE_HZ:.0f}"),
    "rate in a title": "Sampling rate: 128 Hz\n" + table(NAMES, lambda row: ""),
    "Mind Monitor": table(
        ("TimeStamp", "Alpha_Cz", *(f"RAW_{name}" for name in NAMES), "HSI_Cz", "Elements"),
        lambda row: f"{clock(row)},0.5",
        f",1\n{clock(0)},,,,,,,/muse/elements/blink",
    ),
    "EmotivPRO": "title:a, sampling rate:eeg_128;mot_32, samples:640\n"
    + table(("EEG.Counter", *(f"EEG.{name}" for name in NAMES), "CQ.Cz", "POW.Cz.Theta"), str, ",4,"),
    "Emotiv TestBench": "title:a, recorded:01.01.14 10.00.00, sampling:128, subject:b, "
    f"labels:COUNTER {' '.join(NAMES)} CQ_Cz, chan:6, units:emotiv\n" + table((), str, ",4"),
}


@pytest.mark.parametrize("text", SPELLINGS.values(), ids=SPELLINGS)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_table_reads_the_same_however_it_was_saved(read, text, encoding):
    recording = read(text, encoding)
    assert (recording.channels, recording.rate_hz, len(recording.segments)) == (NAMES, RATE_HZ, 1)
    np.testing.assert_array_equal(recording.read(), SAMPLES_UV)


@pytest.mark.parametrize(
    "text",
    [
        table((), lambda row: ""),
        table("0123", lambda row: ""),
        "%OpenBCI Raw EEG Data\n%Number of channels = 4\n%Sample Rate = 128.0 Hz\n"
        + table((), str, ", 0.1, 0.2, 0.9, 12:00:00.000", ", "),
    ],
    ids=["no header", "pandas", "old OpenBCI"],
)
def test_unnamed_columns_are_never_guessed_but_can_be_named(read, text):
    with pytest.raises(ZServerError, match="`channels`"):
        read(text, rate_hz=128).layout.require_sites()
    recording = read(text, rate_hz=128, channels=("Fp1", "-", "O1", "O2"))
    np.testing.assert_array_equal(recording.read(), SAMPLES_UV[:, [0, 2, 3]])


@pytest.mark.parametrize(
    ("line", "reference"),
    [
        ("# Reference location:,Pz", "Pz"),
        ("%EEG reference = Linked ears", "linked-ears"),
        ('"Reference","A1","A2",,', "linked-ears"),
        ("Ref: average", "average"),
        ("Reference: 2020/1187", "unknown"),
        ("Referred by: Pz", "unknown"),
    ],
)
def test_a_reference_may_be_stated_above_the_header(read, line, reference):
    assert read(f"Resting EEG\n{line}\n{PLAIN}").reference == reference


def test_one_channel_may_have_decimal_commas(read):
    text = "Cz\n" + "".join(f"{value:.2f}\n".replace(".", ",") for value in SAMPLES_UV[:, 0])
    np.testing.assert_array_equal(read(text, rate_hz=128).read(), SAMPLES_UV[:, :1])


def test_the_unit_may_stand_in_the_header(read):
    text = "Cz (mV);Pz (mV)\n" + "".join(f"{a / 1000:.5f};{b / 1000:.5f}\n" for a, b, _, _ in SAMPLES_UV)
    recording = read(text, rate_hz=128)
    np.testing.assert_allclose(recording.read(), SAMPLES_UV[:, :2])
    assert recording.warnings == ()


@pytest.mark.parametrize("line", [2, 400])
def test_a_bad_cell_is_missing_and_moves_nothing(read, line):
    recording = read(with_line(line, f"{(line - 2) / RATE_HZ},1,#DIV/0!,,4"))
    expected_uv = SAMPLES_UV.copy()
    expected_uv[line - 2] = [1, np.nan, np.nan, 4]
    np.testing.assert_array_equal(recording.read(), expected_uv)
    assert "#DIV/0!" in recording.warnings[0]


def test_a_last_line_that_is_cut_short_is_left_out(read):
    recording = read(PLAIN[:-20])
    assert recording.n_samples == len(SAMPLES_UV) - 1 and "Line 641 is cut short" in recording.warnings[0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (with_line(400, "3.1,1,2,3"), "Line 400"),
        (with_line(400, "3.1,1,2,3,4,5"), "Line 400"),
        (table(("time", *NAMES, "marker"), tail=",0") + "5.0,1,5,2.0,3.0,4.0,0", "Line 642"),
        (PLAIN.replace(".", ","), "decimal commas need semicolons"),
        (table(lead=lambda row: f"{row * 4}"), "milliseconds, set `rate_hz` to 250"),
        (table(NAMES, lambda row: ""), "`rate_hz`"),
        (HEADER, "no rows of numbers"),
    ],
    ids=[
        "short row",
        "long row",
        "split value",
        "commas twice",
        "unknown time unit",
        "no rate",
        "header only",
    ],
)
def test_what_could_be_misread_is_refused(read, text, cause):
    with pytest.raises(ZServerError, match=cause):
        read(text)


def test_a_pause_in_the_times_is_a_gap_and_does_not_bend_the_rate(read):
    recording = read(
        table(("time", "marker", *NAMES), lambda n: f"{n / RATE_HZ + 60 * (n >= 256)},{int(n == 384)}")
    )
    assert recording.rate_hz == RATE_HZ
    assert recording.segments[1] == pytest.approx((256, 640, 62))
    assert recording.annotations == ((pytest.approx(63), 0, "1"),)


def test_a_rate_that_the_times_contradict_is_warned_of(read):
    assert "its times give 128.0 Hz" in read(PLAIN, rate_hz=256).warnings[0]


EVEN_S = np.arange(15_000) / 250


@pytest.mark.parametrize(
    ("stamps_s", "gaps"),
    [
        (EVEN_S + np.random.default_rng(0).uniform(0, 0.06, len(EVEN_S)), []),
        (np.ceil(EVEN_S * 2) / 2, []),
        (np.floor(EVEN_S), []),
        (np.where((EVEN_S > 10) & (EVEN_S < 10.6), 10.6, EVEN_S), []),
        (np.where(EVEN_S == 20, 0, EVEN_S), []),
        (EVEN_S + 0.2 * (EVEN_S >= 20), [5000]),
        (EVEN_S - 3600 * (EVEN_S >= 20), [5000]),
        (np.floor(EVEN_S * 2) / 2 + 30 * (EVEN_S >= 20), [5000]),
    ],
    ids=[
        "jitter",
        "bursts",
        "whole seconds",
        "stall",
        "one bad stamp",
        "dropout",
        "clock back",
        "bursts, pause",
    ],
)
def test_only_lost_time_is_a_gap(stamps_s, gaps):
    timing = measure_timing(stamps_s)
    assert list(timing.gaps_s) == gaps
    assert timing.rate_hz == pytest.approx(250, rel=0.02)
