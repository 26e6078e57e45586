import numpy as np
import pytest

from benchmarks.suggestions import with_excess
from zserver.acquisition.files import Recording, open_recording
from zserver.analysis.assessment.assess import AssessmentOptions, assess
from zserver.analysis.assessment.deviations import suggest_protocol
from zserver.analysis.assessment.findings import find
from zserver.analysis.assessment.scored import Scored
from zserver.analysis.assessment.suggestion import Suggestion, words
from zserver.errors import ZServerError
from zserver.functions import Function
from zserver.norms.ages import Coverage
from zserver.scores import Score, surface_scores
from zserver.settings import Scoring
from zserver.sites import SITES


def recorded(data, name, *excesses, reference="linked-ears"):
    """The first 70 s of a patient who is in no norm."""
    samples_uv = open_recording(data / "trainees" / f"{name}.edf").read()[: 70 * 128]
    recording = Recording.from_array(samples_uv, SITES, 128, reference)
    for seed, excess in enumerate(excesses):
        recording = with_excess(recording, Score.parse(excess), np.random.default_rng(seed))
    return recording


def head(deviations, live_share=0.5):
    """Every score of 19 sites at Z = 0, but for these."""
    every = surface_scores(SITES)
    z = [deviations.get(name, 0.0) for name in every.ids]
    return [Scored(score, 1, z, live_share * z, (z, z)) for score, z in zip(every.scores, z, strict=True)]


def described(scores, complaints=()):
    findings = find(scores, True, 36, complaints=complaints)
    protocol = suggest_protocol(scores, SITES, True, "", findings)
    suggestion = Suggestion(findings, None, Coverage("measured", 36, ""), True, False, False)
    return suggestion.describe(protocol, complaints), protocol


def test_nothing_stands_out_in_an_ordinary_recording_whatever_the_complaints(data):
    options = AssessmentOptions(complaints=("attention", "language"))
    summary = assess(recorded(data, "28_closed"), Scoring(24, "closed"), options).summary()
    assert summary["chance"]["beyond"] > 20 and summary["protocol"] is None
    assert summary["suggestion"]["findings"] == [] and "Nothing stands out" in summary["suggestion"]["text"]
    assert summary["distance"]["percentile"] < 95
    ranks = [(row["functions"] or ["none"])[0] for row in summary["deviations"]]
    assert ranks == sorted(ranks) and len(set(ranks)) > 1


@pytest.mark.parametrize(
    ("eyes", "montage", "excess"),
    [
        ("closed", "average", "abs_power/delta/C3"),
        ("closed", "laplacian", "abs_power/theta/O2"),
        ("open", "linked-ears", "abs_power/beta/Fz"),
    ],
)
def test_a_focal_excess_is_suggested(data, eyes, montage, excess):
    recording = recorded(data, f"29_{eyes}", excess)
    summary = assess(recording, Scoring(24, eyes, montage=montage)).summary()
    first, protocol = summary["suggestion"]["findings"][0], summary["protocol"]
    assert excess in protocol["select"] and len(protocol["select"]) <= 8
    assert first["trained"] and excess in first["ids"] and recording.name not in protocol["description"]
    assert (summary["distance"]["percentile"] is None) == (eyes == "open")


def test_another_reference_than_the_norms_is_refused(data):
    recording = recorded(data, "28_closed", "abs_power/theta/P4", reference="Cz")
    with pytest.raises(ZServerError, match=r"The reference is Cz.*`montage` to average"):
        assess(recording, Scoring(24, "closed"))


def test_an_unknown_complaint_is_refused(data):
    with pytest.raises(ZServerError, match=r"`complaints`.*attention"):
        assess(recorded(data, "28_closed"), Scoring(24, "closed"), AssessmentOptions(complaints=("luck",)))


def test_neighbours_join_a_finding_and_its_echoes_do_not():
    deviations = {"abs_power/theta/P4": 7, "abs_power/theta/C4": 3, "abs_power/theta/F7": 3}
    echoes = {"rel_power/alpha/P4": -8, "ratio/theta:beta/P4": 9, "asymmetry/theta/P3-P4": -20}
    (finding,) = find(head(deviations | echoes), True, 36)
    assert words(finding) == "More theta power than usual at P4 and C4"


@pytest.mark.parametrize(("people", "sites", "found"), [(36, 19, False), (36, 1, True), (9, 1, False)])
def test_the_limit_allows_for_the_number_of_scores_and_of_people(people, sites, found):
    scores = [one for one in head({"abs_power/theta/Fp1": 4.2}) if {*one.score.places} <= {*SITES[:sites]}]
    assert bool(find(scores, True, people)) == found


def test_a_short_recording_needs_more_to_stand_out():
    scores = head({"abs_power/theta/P4": 5.4})
    assert [bool(find(scores, True, 36, clean_s=seconds)) for seconds in (300, 120, 30)] == [
        True,
        True,
        False,
    ]


def test_what_does_not_show_live_is_listed_and_not_trained():
    suggestion, protocol = described(head({"abs_power/theta/P4": 7}, live_share=0.04))
    assert protocol is None and "live scores" in suggestion["text"]
    assert [row["trained"] for row in suggestion["findings"]] == [False]


def test_a_complaint_ranks_its_findings_first_and_hides_no_stronger_one():
    weak = {f"abs_power/{band}/{site}": 6 for band in ("delta", "theta", "alpha") for site in ("F3", "F4")}
    scores = head(weak | {"abs_power/alpha/O1": 12})
    assert described(scores)[1].select[0] == "abs_power/alpha/O1"
    suggestion, protocol = described(scores, [Function("planning", "", "", (), ("F3", "F4"))])
    *first, last = suggestion["findings"]
    assert set(protocol.select) < set(weak) and all(row["functions"] == ["planning"] for row in first)
    assert (last["ids"], last["z"], last["trained"]) == (["abs_power/alpha/O1"], 12, False)
