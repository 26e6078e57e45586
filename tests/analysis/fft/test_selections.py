import edfio
import numpy as np
import pytest

from zserver.acquisition.files import Recording, open_recording
from zserver.analysis.fft.selections import annotated_spans, prepare, read_spans, select
from zserver.errors import ZServerError


def noise(rate_hz=256):
    return np.random.default_rng(0).normal(0, 6, (40 * rate_hz, 3))


def prepared(samples, rate_hz=256):
    return prepare(Recording.from_array(samples, ["C3", "Cz", "C4"], rate_hz))


def test_automatic_selections_avoid_an_artifact_and_the_scrap_between_two():
    samples = noise()
    for start_s in (10, 11.2):
        samples[round(start_s * 256) :][:50, 1] += 400
    (_, before), (after, _) = select(prepared(samples)).spans
    assert 9.5 < before < 10 and 11.4 < after < 13


def test_a_dead_channel_is_left_out_and_the_rest_are_kept():
    selections = select(prepared(noise() * [1, 0, 1]))
    assert selections.channels == ("C3", "C4") and selections.seconds > 39
    assert "Cz is left out" in selections.warnings[0]


def test_given_selections_merge_and_keep_their_artifacts_with_a_warning():
    samples = noise()
    samples[3 * 256 :][:50] += 400
    selections = select(prepared(samples), [(20, 20.6), (2, 6), (5, 9)])
    np.testing.assert_allclose(selections.spans, [(2, 9), (20, 20.6)], atol=1 / 128)
    assert np.abs(selections.pieces_uv[0]).argmax() // 3 / 128 == pytest.approx(1.1, abs=0.12)
    assert "analysed as given" in selections.warnings[0]


@pytest.mark.parametrize(
    ("spans", "message"),
    [
        ([(1, 1.5)], "too short"),
        ([(9, 2)], "too short"),
        ([(30, 90)], "outside"),
        ([(-1, 5)], "outside"),
        ([], "0 selections"),
    ],
)
def test_a_bad_selection_is_refused(spans, message):
    with pytest.raises(ZServerError, match=message):
        select(prepared(noise()), spans)


def test_selections_come_from_a_spreadsheet(tmp_path):
    (tmp_path / "edits.csv").write_text("Start;End\n1,5;4\n10;20,25\n", encoding="utf-16")
    assert read_spans(tmp_path / "edits.csv") == ((1.5, 4), (10, 20.25))


@pytest.mark.parametrize(
    "text",
    ["Start (s),End (s)\n1.5,30", "start_ms\tend_ms\n1500\t30000", "Onset [sec];Stop time [min]\n1,5;0,5"],
)
def test_a_selection_s_heading_may_give_its_unit(tmp_path, text):
    (tmp_path / "edits.csv").write_text(text)
    assert read_spans(tmp_path / "edits.csv") == ((1.5, 30),)


@pytest.mark.parametrize(
    ("row", "cause"),
    [("5,soon", "not a number"), ("5,", "not a number"), ("9,5", "too short"), ("5,99", "outside")],
)
def test_a_bad_selection_in_a_file_is_refused_by_its_line(tmp_path, row, cause):
    (tmp_path / "edits.csv").write_text(f"Clean stretches\nstart,end\n1,4\n\n{row}\n")
    with pytest.raises(ZServerError, match=f"Line 5 of .*edits.csv: .*{cause}"):
        select(prepared(noise()), read_spans(tmp_path / "edits.csv"))


def test_selections_come_from_annotations_and_one_without_duration_lasts_until_the_next(tmp_path):
    notes = [(2, 5, "Eyes closed"), (10, None, "eyes closed"), (25, None, "open"), (35, 60, "eyes closed")]
    signals = [edfio.EdfSignal(noise()[:, 0], 256, label="Cz", physical_dimension="uV")]
    edfio.Edf(signals, annotations=[edfio.EdfAnnotation(*note) for note in notes]).write(tmp_path / "a.edf")
    recording = open_recording(tmp_path / "a.edf")
    assert annotated_spans(recording, "eyes closed") == [(2, 7), (10, 25), (35, 40)]
    with pytest.raises(ZServerError, match="'open'"):
        annotated_spans(recording, "rest")
