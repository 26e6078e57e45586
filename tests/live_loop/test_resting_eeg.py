"""Assessments and baselines that are recorded from the stream, and deleting their person."""

import threading
from functools import partial

import numpy as np
import pytest

from tests.live import until
from zserver import Scoring, ZServerError, open_recording
from zserver.analysis.assessment.live import LiveAssessment, Request, check_can_assess
from zserver.live import worker
from zserver.sessions import ratings
from zserver.sessions.assessments import assessment_summary
from zserver.sessions.named_files import NORMS
from zserver.sessions.plan import Plan
from zserver.sessions.uploads import list_uploads, new_upload, upload_path

ADULT, SITES = Scoring(20, "closed"), ["C3", "C4", "P3", "P4"]
NAME = "Zuleika Dobson"


@pytest.fixture(scope="module", autouse=True)
def _workers():
    yield
    worker.stop_workers()


@pytest.fixture
def ada(store, bench, live):
    bench.connect(SITES)
    return store.add_person(NAME, notes=f"{NAME} sleeps badly")["id"]


def begin(live, store, person_id, clean_s=20):
    live.start_capture(partial(LiveAssessment, store.folder, Request(person_id, ADULT, clean_s, "Dr Who")))


def ended(status):
    return until(lambda: (now := status())["state"] in ("done", "failed") and now)


def assessed(live):
    return ended(lambda: live.status()["assessments"][0])


def files_of(store):
    return {path: path.read_bytes() for path in store.folder.rglob("*") if path.is_file()}


def test_an_assessment_ends_when_enough_is_clean_and_a_gap_does_not_count(live, bench, store, ada):
    begin(live, store, ada, clean_s=25)
    assert live.status()["display"]["resting"] == {"eyes": "closed"}
    live.set_scoring(ADULT)
    for refused in (
        lambda: live.start_session(ada, Plan()),
        lambda: live.choose_person(store.add_person("Bo")["id"]),
    ):
        with pytest.raises(ZServerError, match="Finish or cancel"):
            refused()
    bench.send(15)
    until(lambda: 10 < live.status()["assessments"][0]["clean_s"] <= 15)
    assert live.status()["assessments"][0]["state"] == "recording"
    bench.send(20, after_gap=True)

    status = assessed(live)
    summary = assessment_summary(store, status["id"])
    assert (summary["person_id"], summary["practitioner"]) == (ada, "Dr Who")
    assert 25 <= status["clean_s"] == pytest.approx(summary["clean_s"], abs=2)
    assert not any(start < 16 and end > 15 for start, end in summary["selections"])
    (upload,) = list_uploads(store, ada)
    kept, sent_uv = open_recording(upload_path(store, upload["id"])), np.concatenate(bench.sent_uv)
    assert (kept.channels, kept.reference) == (tuple(SITES), "linked-ears")
    second = round(kept.rate_hz)
    np.testing.assert_allclose(
        np.delete(kept.read(), np.s_[15 * second : 16 * second], 0), sent_uv, atol=1e-3
    )
    assert live.status()["display"]["resting"] is None


def test_too_short_an_assessment_keeps_its_eeg_and_a_cancelled_one_nothing(live, bench, store, ada):
    begin(live, store, ada)
    bench.send(5)
    live.cancel_assessment()
    assert live.status()["assessments"] == []
    begin(live, store, ada)
    bench.send(8)
    bench.connect(["Cz"])
    assert "needs 20" in assessed(live)["message"]
    assert [open_recording(upload_path(store, one["id"])).duration_s for one in list_uploads(store)] == [8]


@pytest.mark.parametrize("purpose", ["assessment", "baseline"])
def test_stopping_the_server_keeps_unfinished_eeg_with_its_late_samples(live, bench, store, ada, purpose):
    if purpose == "assessment":
        begin(live, store, ada)
    else:
        live.start_baseline(NORMS.new_path(store.folder, "At rest", ada), 40, ADULT)
    bench.send(2)
    bench.send_late(3)
    bench.send(1, after_gap=True)
    live.close()
    (upload,) = list_uploads(store, ada)
    assert (upload["recorded"]["purpose"], upload["recorded"]["eyes"]) == (purpose, "closed")
    kept_uv = open_recording(upload_path(store, upload["id"])).read()
    np.testing.assert_allclose(kept_uv, np.concatenate(bench.sent_uv), atol=1e-3)


def test_what_cannot_be_assessed_is_refused_before_it_is_recorded(live, ada):
    with pytest.raises(ZServerError, match="Age 3 is not covered"):
        check_can_assess(live.layout, Scoring(3, "closed"))


@pytest.mark.parametrize("under_way", ["baseline recording", "baseline building", "assessment building"])
def test_deleting_a_person_leaves_neither_their_name_nor_their_eeg(live, bench, store, ada, under_way):
    bo = store.add_person("Bo")["id"]
    live.set_scoring(ADULT, bo)
    live.start_session(bo, Plan())
    bench.send(2)
    live.stop_session()
    bos, bench.sent_uv = files_of(store), []

    live.choose_person(ada)
    own_words = ratings.Rating(own_words=f"{NAME} forgets", function="attention", rating=7)
    ratings.add_ratings(store, ada, ratings.Answers(ratings=[own_words], note=NAME))
    with new_upload(store, f"{NAME}.csv", ada) as (_, path):
        path.write_text(f"# {NAME}")
    if under_way == "baseline recording":
        baseline = NORMS.new_path(store.folder, f"{NAME} at rest", ada)
        live.start_baseline(baseline, 40, Scoring(eyes="closed"))
        bench.send(40)
        assert ended(lambda: live.status()["baseline"])["state"] == "done"
        (kept,) = (one for one in list_uploads(store, ada) if one["recorded"])
        assert kept["recorded"]["baseline"] == f"{NAME} at rest"
        kept_uv = open_recording(upload_path(store, kept["id"])).read()
        np.testing.assert_allclose(kept_uv, np.concatenate(bench.sent_uv), atol=1e-3)
        begin(live, store, ada)
        bench.send(25)
        assert assessed(live)["state"] == "done"
        live.set_scoring(Scoring(norms=baseline), ada)
        live.start_session(ada, Plan())
        live.add_note(NAME)
        bench.send(3)
        live.stop_session()

    if under_way == "assessment building":
        begin(live, store, ada, clean_s=60)
        bench.send(25)
        live.finish_assessment()
        until(lambda: len(list_uploads(store, ada)) == 2)
    else:
        live.start_baseline(NORMS.new_path(store.folder, f"{NAME} again", ada), 40, Scoring())
        bench.send(40 if under_way == "baseline building" else 20)
    hers = {path: content for path, content in files_of(store).items() if path not in bos}
    store.delete_person(ada)
    live.forget_deleted()
    bench.send(25)
    until(lambda: not any(thread.name in ("baseline", "assessment") for thread in threading.enumerate()))

    left = files_of(store)
    assert {path for path in left if path.suffix != ".lock"} <= set(bos)
    everything = b"".join(str(path).encode() + content for path, content in left.items())
    needles = [word.encode(code) for word in (*NAME.split(), NAME.lower()) for code in ("utf-8", "utf-16-le")]
    needles += [content[len(content) // 2 :][:48] for content in hers.values() if len(content) > 10_000]
    needles += [chunk[0].astype(kind).tobytes() for chunk in bench.sent_uv[::50] for kind in ("<f4", "<f8")]
    assert [needle for needle in needles if needle in everything] == []
    assert "Zuleika" not in str(live.status()) and live.status()["person"] is None
    assert len(store.sessions(bo)) == 1
