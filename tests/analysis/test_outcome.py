import json
import re
import shutil
from itertools import islice
from pathlib import Path
from unittest.mock import patch

import edfio
import numpy as np
import pytest
from scipy import signal

from zserver.acquisition.chunk import Chunk
from zserver.acquisition.simulator import RATE_HZ, simulate
from zserver.analysis.assessment import report
from zserver.analysis.assessment.keep import keep_assessment
from zserver.analysis.outcome import assessment_change, progress_report
from zserver.analysis.outcome.assessments import courses
from zserver.analysis.outcome.trends import score_trends
from zserver.errors import ZServerError
from zserver.feedback.protocol import Protocol, load_protocol
from zserver.sessions.assessments import SCORES, assessment_summary, assessment_z
from zserver.sessions.filing import ASSESSMENTS
from zserver.sessions.plan import Plan
from zserver.sessions.ratings import Answers, Rating, add_ratings
from zserver.sessions.session import Session
from zserver.sessions.store import Store
from zserver.sessions.uploads import new_upload
from zserver.settings import Scoring
from zserver.sites import SITES

CHANNELS = ("C3", "Cz", "P3", "P4")
THETA = "abs_power/theta/P4"
ADA, BOB = 1, 2


def eeg(seed, seconds, theta_uv=0):
    """Simulated, with theta added at P4."""
    samples_uv = np.concatenate([chunk.samples_uv for chunk in islice(simulate(seed, excess=0), seconds)])
    samples_uv = samples_uv[:, [SITES.index(name) for name in CHANNELS]]
    noise = np.random.default_rng(seed).normal(size=len(samples_uv))
    theta = signal.sosfilt(signal.butter(4, (4, 8), "band", fs=RATE_HZ, output="sos"), noise)
    samples_uv[:, -1] += theta_uv * theta / theta.std()
    return samples_uv


@pytest.fixture(scope="module")
def assessed(tmp_path_factory):
    """Ada has an excess of theta in January, and none in February and March. Bob has nothing on file."""
    store, ids = Store(tmp_path_factory.mktemp("outcome")), []
    for name in ("Ada <b>", "Bob Other"):
        store.add_person(name)
    for month, theta_uv in ((1, 12), (2, 0), (3, 0)):
        with new_upload(store, "Bob Other.edf", ADA, {"started": f"2026-0{month}-15T12:00+00:00"}) as (
            one,
            path,
        ):
            traces = zip(CHANNELS, eeg(month, 65, theta_uv).T, strict=True)
            signals = [edfio.EdfSignal(x, RATE_HZ, label=site, physical_dimension="uV") for site, x in traces]
            edfio.Edf(signals).write(path)
        # Drawing each assessment's own page would take most of this file's time.
        with patch.multiple(report, _page=lambda *_: "", further_sections=lambda *_: {}):
            ids.append(keep_assessment(store, one, Scoring(20, "closed")))
    return store.folder, ids


@pytest.fixture
def store(assessed, tmp_path):
    return Store(shutil.copytree(assessed[0], tmp_path / "data"))


@pytest.fixture
def ids(assessed):
    return assessed[1]


def rewrite(store, assessment_id, norms=(), **fields):
    note = assessment_summary(store, assessment_id)
    note |= fields | {"norms": note["norms"] | dict(norms)}
    ASSESSMENTS.write_note(ASSESSMENTS.folder(store, assessment_id), note)


def train(store, person_id, protocol, scoring=None, **plan):
    session = Session(
        store, person_id, CHANNELS, RATE_HZ, scoring or Scoring(20, "closed"), protocol, Plan(**plan)
    )
    session.start(0)
    samples_uv = eeg(7, 20, theta_uv=8)
    session.process(Chunk(samples_uv, np.arange(len(samples_uv)) / RATE_HZ))
    session.stop()
    session.wait()
    return session.id


def words(page):
    return " ".join(re.sub(r"<style>.*</style>|<[^>]*>", " ", page, flags=re.S).split())


def test_a_change_is_claimed_only_where_there_is_one(store, ids):
    change = json.loads(json.dumps(assessment_change(store, ids[0], ids[1]), allow_nan=False))
    assert change["changed"] and change["text"].startswith("Theta power is lower than before, at P4.")
    row = next(row for row in change["scores"] if row["id"] == THETA)
    assert [row["before_z"], row["after_z"]] == [assessment_z(store, one)[THETA] for one in ids[:2]]
    assert all("P4" in row["id"] for row in change["scores"])

    same = assessment_change(store, ids[1], ids[2])
    assert (same["changed"], same["scores"]) == (False, []) and same["text"].startswith("No clear change")


def test_coherence_and_phase_are_not_compared_with_those_of_version_1(store, ids):
    def measures():
        return {row["id"].split("/")[0] for row in assessment_change(store, *ids[:2])["scores"]}

    assert "coherence" in measures()
    rewrite(store, ids[0], version=1, source=None)
    assert "abs_power" in measures() and not {"coherence", "phase"} & measures()
    assert "another scale" in assessment_change(store, *ids[:2])["warnings"][0]


def test_before_and_after_are_the_first_and_latest_of_a_kind(store, ids):
    def chosen(before=None, after=None):
        return [[ids.index(one["id"]) for one in pair] for pair in courses(store, ADA, before, after)]

    assert (chosen(), chosen(before=ids[1]), chosen(after=ids[1])) == ([[0, 2]], [[1, 2]], [[0, 1]])
    rewrite(store, ids[2], {"montage": "average"})
    assert chosen() == [[0, 1]]
    rewrite(store, ids[2], {"eyes": "open", "montage": "linked-ears"})
    assert chosen() == [[0, 1], [2]]
    assert "open in the other" in assessment_change(store, ids[0], ids[2])["warnings"][0]
    rewrite(store, ids[1], source=assessment_summary(store, ids[0])["source"])
    assert chosen() == [[1], [2]]


def test_another_persons_assessment_is_refused(store, ids):
    ASSESSMENTS.file(store, ids[2], BOB)
    with pytest.raises(ZServerError, match="not filed under this person"):
        progress_report(store, ADA, after=ids[2])
    with pytest.raises(ZServerError, match="two people's"):
        assessment_change(store, ids[0], ids[2])


def test_the_report_tells_one_persons_course_and_nothing_of_another(store, ids):
    for rating, effects in ((8, None), (3, ("<i>Headache",))):
        add_ratings(
            store, ADA, Answers(ratings=[Rating(function="attention", rating=rating)], effects=effects)
        )
    limits = Protocol(select=THETA, method="percent", threshold=1.0)
    first, others = train(store, ADA, limits), train(store, BOB, limits)
    train(store, ADA, limits, sham_of=others, sham_chance=1)
    store.journal_path(train(store, ADA, limits)).write_bytes(b"damaged")
    store.write("UPDATE sessions SET digest = NULL")

    page = progress_report(store, ADA, "Dr <u>")
    text, mean_z = words(page), store.session(first)["scores"][THETA]["mean_z"]
    assert not re.search("Bob Other|<script|<i>|<u>|Ada <b>", page) and "Ada &lt;b&gt;" in page
    assert "3 sessions" in text and "Attention: from 8 to 3." in text and "Headache, at 1 of 1 visit" in text
    assert "Before: 15 January 2026" in text and "After: 15 March 2026" in text
    # The blinded session adds no dot, and its allocation is not told.
    assert f'aria-label="{mean_z:+.1f}"' in page and "Blinded" in text and "Sham" not in text
    before, after = (f"{assessment_z(store, one)[THETA]:+.1f}".replace("-", "−") for one in ids[::2])
    assert f"Theta power at P4 {before} {after} Toward the norm" in text and "Unreadable" in text


def test_the_report_works_with_whatever_there_is(store, ids):
    assert "There is no assessment yet" in progress_report(store, BOB)
    train(store, BOB, load_protocol("smr-with-inhibits"), Scoring())
    ASSESSMENTS.file(store, ids[0], BOB)
    (ASSESSMENTS.folder(store, ids[0]) / SCORES).unlink()
    text = words(progress_report(store, BOB))
    assert "SMR amplitude at Cz µV; trained to raise it" in text and "There is one assessment" in text


@pytest.mark.parametrize("version", ["version1", "version2", "version3"])
def test_the_report_reads_the_sessions_of_earlier_releases(version, tmp_path):
    store = Store(shutil.copytree(Path(__file__).parent.parent / "sessions" / version, tmp_path / "old"))
    person = store.people()[0]
    assert f"Sessions. {person['sessions']} session" in words(progress_report(store, person["id"]))


@pytest.mark.parametrize(
    ("z", "course", "as_trained"),
    [
        ([2.0, 1.7, 1.6, 1.2, 1.1, 0.8], "falling", True),
        ([-0.2, -0.5, -0.6, -1.0, -1.1, -1.4], "falling", False),
        ([0.4, 0.0, -0.5, -1.0, -1.4, -1.9], "falling", False),
        ([2.0, 1.1, 1.9, 1.0, 2.1, 1.2], "unclear", None),
        ([2.0, 1.99, 1.98, 1.97, 1.96, 1.95], "unclear", None),
        ([2.0, 1.5, 1.0, 0.5], "", None),
    ],
    ids=["toward", "away", "far past", "scatter", "tiny", "few"],
)
def test_a_trend_must_be_steady_and_large(z, course, as_trained):
    session = {"seconds": 600, "artifact": 0, "rules": [], "goal": None, "allocation": None, "target_z": 0}
    rows = [
        session | {"number": n, "mean_z": {THETA: one}, "mean_abs_z": abs(one)} for n, one in enumerate(z)
    ]
    (trend,) = score_trends(rows)
    assert trend.course == course and as_trained in (None, trend.as_trained)


def test_a_guided_session_follows_its_targets_and_one_of_many_limits_their_distance():
    mean_z = {f"abs_power/theta/{site}": 1.0 for site in SITES}
    session = {"seconds": 600, "artifact": 0, "rules": [], "allocation": None, "target_z": 0}
    session |= {"mean_z": mean_z, "mean_abs_z": 1.5}
    goal = {"targets": [{"id": THETA, "direction": "down"}]}
    target, distance = score_trends(
        [session | {"number": 1, "goal": goal}, session | {"number": 2, "goal": None}]
    )
    assert (target.name, target.points) == ("Theta power at P4", [(1, 1.0, True), (2, 1.0, False)])
    assert distance.points == [(1, 1.5, False), (2, 1.5, True)]
