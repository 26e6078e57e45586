import re
from dataclasses import replace

import numpy as np
import pytest

from zserver.acquisition.files import Recording, open_recording
from zserver.analysis.assessment.assess import AssessmentOptions, assess
from zserver.analysis.assessment.cautions import cautions
from zserver.analysis.assessment.eeg_strip import strip_pieces
from zserver.analysis.assessment.heading import Heading, with_heading
from zserver.analysis.assessment.report import write_report
from zserver.analysis.fft.selections import Selections
from zserver.functions import caveat, functions
from zserver.scores import Score
from zserver.settings import Scoring
from zserver.sites import SITES

HOSTILE = "<script>Ada</script><!-- /heading -->"


@pytest.fixture(scope="module")
def with_a_line(data, tmp_path_factory):
    """The assessment and the page of real EEG that holds an electrical line, at four sites."""
    whole = open_recording(data / "recordings" / "mumtaz-21_closed_interference.edf")
    samples_uv = np.concatenate([chunk.samples_uv for chunk in whole.chunks(10)])
    sites = ("C3", "C4", "P3", "P4")
    recording = Recording.from_array(
        samples_uv[:, [whole.channels.index(s) for s in sites]], sites, whole.rate_hz
    )
    assessment = assess(recording, Scoring(24, "closed"), AssessmentOptions(complaints=("attention",)))
    page = tmp_path_factory.mktemp("report") / "report.html"
    write_report(replace(assessment, name=HOSTILE), {}, page)
    return assessment, page.read_text(encoding="utf-8")


def test_the_first_page_is_for_a_clinician_and_the_details_follow(with_a_line):
    assessment, page = with_a_line
    first, rest = re.sub(r'src="[^"]*"', "", page).split("</section>")
    summary = assessment.summary()
    assert first.count("<img") == 2 and "<script" not in page
    assert re.search(
        r"rest on \d+ healthy people from public data sets,\s+aged 16 to 26, with eyes closed", first
    )
    assert "Zyma" in first and summary["norms"]["coverage"]["text"][1:] in first
    assert summary["norms"]["sha256"] in rest and not re.search(r"SHA-256|\w+/\w+/[CP][34]|`", first)
    assert caveat() in rest and ", ".join(functions()["attention"].sites) in rest


def test_an_electrical_line_is_warned_of_once_and_first(with_a_line):
    assessment, _ = with_a_line
    about_it = re.compile("electrical|interference|not EEG")
    assert sum(bool(about_it.search(text)) for text in assessment.warnings) >= 3
    brief = cautions(assessment.warnings)
    assert [bool(about_it.search(text)) for text in brief] == [True] + [False] * (len(brief) - 1)


def test_cautions_join_sites_and_keep_what_they_do_not_know():
    bridged = [f"{a}: the same signal as {b}; wipe off the gel between them." for a, b in ("XY", "YX")]
    warnings = [
        "Something new. Set `unit`.",
        *bridged,
        f"{', '.join(SITES)}: hum.",
        "Only 9 s were analysed.",
    ]
    assert cautions(warnings) == [
        "X and Y: the same signal as a neighbour; wipe off the gel between them.",
        "Only 9 s were analysed.",
        "Something new.",
        "19 sites: hum.",
    ]


def test_a_heading_is_filled_in_as_text_and_can_be_replaced(with_a_line):
    _, page = with_a_line
    named = with_heading(page, Heading(HOSTILE, 1990, "2026-03-05T12:00:00", "Dr Bo"))
    assert "&lt;/script&gt;&lt;!-- /heading --&gt;, born 1990" in named and "<script" not in named
    assert "5 March 2026" in named and "Dr Bo" in named
    assert with_heading(named, Heading()) == page
    assert with_heading("<h1>An older report</h1>", Heading("Ada")) == "<h1>An older report</h1>"


@pytest.mark.parametrize(
    ("spans", "shown"),
    [(((0, 2), (10, 40)), [(20, 10)]), (((0, 4), (5, 6), (10, 15), (20, 23)), [(0, 4), (10, 5), (21, 1)])],
)
def test_the_strip_shows_the_longest_selections_at_their_own_times(spans, shown):
    clocks = tuple(np.arange(start * 128, end * 128)[:, None] / 128 for start, end in spans)
    pieces = strip_pieces(Selections(("Cz",), spans, clocks, ()))
    assert [(start_s, len(piece) / 128) for start_s, piece in pieces] == shown
    assert all(piece[0, 0] == start_s for start_s, piece in pieces)


def test_scores_are_named_in_words():
    names = {
        "abs_power/theta/P4": "Theta power at P4",
        "rel_power/alpha1/O1": "Relative alpha 1 power at O1",
        "ratio/theta:high_beta/Cz": "Theta/high beta ratio at Cz",
        "coherence/10.5Hz/C3-C4": "10.5 Hz coherence between C3 and C4",
        "amplitude/smr/Cz": "SMR amplitude at Cz",
    }
    assert {name: Score.parse(name).words for name in names} == names
