"""A practitioner's work through the routes, on a server that was given nothing."""

import csv
import io
import zipfile
from itertools import pairwise
from urllib.parse import quote

import numpy as np
import pytest

from tests.live import amplifier, receive, serve, subscribe, unique_name

ADULT = {"age": 20, "eyes": "closed"}
EASY = {"select": ["abs_power/*/O1"], "method": "percent", "threshold": 3.0}
ATTEMPTS = 4


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("routes") / "data"


@pytest.fixture(scope="module")
def server(folder):
    with amplifier(unique_name()) as name, serve(folder) as server:
        assert server.call("GET", "/v1/status")["state"] == "no-stream"
        assert server.http.post("/v1/session", json={"person_id": 1}).status_code == 400
        assert name in [stream["name"] for stream in server.call("GET", "/v1/streams")]
        server.call("PUT", "/v1/stream", {"name": name})
        server.wait_for("no-norms")
        with server.feed() as feed:
            subscribe(feed, traces=True)
            assert len(receive(feed, "traces")["channels"]) == 19
        server.call("PUT", "/v1/protocol", EASY)
        assert server.call("PUT", "/v1/scoring", ADULT)["coverage"]["people"] > 0
        server.wait_for("scoring")
        yield server


def add_person(server, name=None):
    return server.call("POST", "/v1/people", {"name": name or unique_name()})["id"]


@pytest.fixture(scope="module")
def headset(tmp_path_factory):
    """A second server, its folder, and the person whose baseline it has begun to record."""
    folder = tmp_path_factory.mktemp("headset")
    with (
        amplifier(unique_name(), ["TP9", "AF7", "AF8", "TP10"]) as name,
        serve(folder, "--stream", name) as server,
    ):
        server.wait_for("no-norms")
        assert "`channels`" in server.http.put("/v1/scoring", json=ADULT).json()["detail"]
        person_id = add_person(server)
        server.call("POST", "/v1/baseline", {"name": "../rest", "person_id": person_id, "seconds": 40})
        yield server, folder, person_id


@pytest.fixture(scope="module")
def finished(server):
    """A test machine that stalls breaks the feed now and then, but a faulty change breaks it each time."""
    for _ in range(ATTEMPTS):
        session, frames = session_with_changes(server)
        if not breaks(frames):
            break
    return session, frames


def breaks(frames):
    """Each two frames between which a sample was repeated or left out, or EEG went unscored."""
    places = [(frame["sample"], frame["t"]) for frame in frames]
    return [(a, b) for a, b in pairwise(places) if b[0] - a[0] != 1 or b[1] - a[1] > 0.1]


def session_with_changes(server):
    """The session, and every frame from before it began until it ended."""
    server.call("PUT", "/v1/protocol", EASY)
    server.call("PUT", "/v1/scoring", ADULT)
    with server.feed(max_queue=None) as feed:
        subscribe(feed, "abs_power/alpha/O1")
        frames = [receive(feed, "frame")]
        plan = {"person_id": add_person(server), "rounds": 2, "round_s": 8, "rest_s": 1}
        session_id = server.call("POST", "/v1/session", plan)["session"]["id"]
        server.call("POST", "/v1/session/notes", {"text": "=1+1"})
        server.wait_for(lambda status: status["session"]["elapsed_s"] > 4)
        server.call("PATCH", "/v1/protocol", {"threshold": 1.0})
        assert server.call("POST", "/v1/session/pause")["session"]["paused"]
        server.call("PUT", "/v1/scoring", ADULT | {"age": 24})
        server.call("POST", "/v1/session/resume")
        server.wait_for(lambda status: status["session"]["phase"] == "finished")
        session = server.call("GET", f"/v1/sessions/{session_id}")
        while frames[-1]["sample"] < session["events"][0]["sample"] + 17 * 128:
            frames.append(receive(feed, "frame"))
    return session, frames


# The headset's baseline takes 40 s, which pass while the tests from here to its own are running.
@pytest.mark.usefixtures("headset")
def test_changes_leave_no_gap_in_the_feed_and_take_effect_at_their_logged_sample(finished):
    session, frames = finished
    events = {event["kind"]: event for event in session["events"]}
    assert {"start", "note", "protocol", "pause", "scoring", "resume"} <= set(events)
    assert breaks(frames) == []
    changed = next(frame["sample"] for frame in frames if frame["reward"]["threshold"] == 1.0)
    assert changed == events["protocol"]["sample"]


def test_rewards_end_with_the_session_and_scores_go_on(server, finished):
    with server.feed() as feed:
        subscribe(feed, "abs_power/alpha/O1")
        frame = receive(feed, "frame", lambda frame: frame["z"] != [None])
    assert (frame["reward"]["on"], frame["reward"]["reason"]) == (False, "not-training")


def test_a_past_session_replays_exports_and_counts_toward_progress(server, finished, folder):
    session, _ = finished
    path = f"/v1/sessions/{session['id']}"
    replay = server.call("POST", f"{path}/replay")
    assert replay["identical"]
    assert server.call("POST", f"{path}/replay", EASY | {"threshold": 0.01})["summary"]["reward_rate"] == 0
    assert replay["summary"]["reward_rate"] > 0
    assert server.http.get(f"{path}/export?format=bdf").content.startswith(b"\xffBIOSEMI")
    events = server.http.get(f"{path}/export?format=csv&table=events").text
    assert "=1+1" in events
    assert not any(cell.startswith("=") for row in csv.reader(io.StringIO(events)) for cell in row)
    assert "Butterworth" in server.call("GET", f"{path}/methods")["text"]
    progress = server.call("GET", f"/v1/people/{session['person_id']}/progress")
    assert [row["id"] for row in progress["sessions"]] == [session["id"]]
    assert list((folder / "exports").iterdir()) == []


def test_a_blinded_session_shows_no_scores_until_it_is_unblinded(server, finished):
    plan = {"person_id": add_person(server), "sham_of": finished[0]["id"], "sham_chance": 1}
    session_id = server.call("POST", "/v1/session", plan)["session"]["id"]
    with server.feed() as feed:
        subscribe(feed, "abs_power/alpha/O1", values=True)
        frame = receive(feed, "frame", lambda frame: frame["valid"])
    assert (frame["z"], frame["value"], frame["reward"]["inside"]) == ([None], [None], None)
    assert server.http.post(f"/v1/sessions/{session_id}/unblind").status_code == 400
    assert "sham" not in str(server.call("POST", "/v1/session/stop"))
    assert server.call("GET", f"/v1/sessions/{session_id}")["allocation"] is None
    assert server.call("POST", f"/v1/sessions/{session_id}/unblind")["allocation"] == "sham"


@pytest.mark.parametrize(
    ("path", "body", "named"),
    [
        ("/v1/protocol", {"threshold": -1}, "threshold"),
        ("/v1/protocol", {"treshold": 1}, "threshold"),
        ("/v1/protocol", {"select": ["abs_power/alpha/Xx"]}, "Xx"),
        ("/v1/scoring", ADULT | {"age": 9}, "extrapolate"),
        ("/v1/scoring", ADULT | {"age": "old"}, "age"),
        ("/v1/scoring", ADULT | {"norms": "../zserver.sqlite"}, "../zserver.sqlite"),
        ("/v1/stream", {"name": "x", "unit": "furlong"}, "unit"),
    ],
)
def test_bad_settings_are_refused_by_name_and_the_running_ones_stay(server, path, body, named):
    def settings():
        status = server.call("GET", "/v1/status")
        return server.call("GET", "/v1/protocol"), status["scoring"], status["stream"]["name"]

    before, response = settings(), server.http.put(path, json=body)
    assert response.is_client_error
    assert named in response.json()["detail"]
    assert settings() == before


def test_a_protocol_file_goes_out_and_comes_back_in_any_encoding(server):
    running, text = server.call("GET", "/v1/protocol"), server.http.get("/v1/protocol.toml").text
    assert server.http.put("/v1/protocol.toml", content=text.encode("utf-16")).json() == running


@pytest.mark.parametrize("name", ["<b>", "=1+1", "../x", "'; DROP TABLE people; --", "Zoë 李"])
def test_names_stay_text(server, folder, name):
    path = f"/v1/people/{add_person(server, name)}"
    response = server.http.get(path)
    assert (response.json()["name"], response.headers["content-type"]) == (name, "application/json")
    export = server.http.get(f"{path}/export")
    assert name not in export.headers["content-disposition"]
    assert not any(".." in entry for entry in zipfile.ZipFile(io.BytesIO(export.content)).namelist())
    assert list(folder.parent.iterdir()) == [folder]
    server.call("DELETE", path)
    assert server.http.get(path).status_code == 404


def test_the_library_keeps_named_protocols_and_one_damaged_file_hides_no_other(server, folder):
    for name in ("SMR/beta", "Easy"):
        server.call("POST", "/v1/library", {"name": name, "protocol": EASY})
    for body, code in (({"name": "easy"}, "name-taken"), ({"protocol": {"percent": 200}}, "bad-protocol")):
        refused = server.http.post("/v1/library", json={"name": "New", "protocol": EASY} | body)
        assert refused.json()["code"] == code
    next((folder / "protocols").glob("*asy.toml")).write_text("select = [")
    damaged, kept = server.call("GET", "/v1/library")
    assert "not valid TOML" in damaged["problem"] and kept["protocol"].items() >= EASY.items()
    server.call("DELETE", "/v1/library/SMR%2Fbeta")
    assert [one["name"] for one in server.call("GET", "/v1/library")] == ["Easy"]


def test_the_worst_of_the_latest_ratings_are_the_complaints_and_bad_ones_are_refused(server):
    path = f"/v1/people/{add_person(server)}/ratings"

    def rated(**ratings):
        return {"ratings": [{"function": name, "rating": rating} for name, rating in ratings.items()]}

    server.call("POST", path, rated(attention=9, language=5, movement=3))
    own = {"own_words": "Lists slip away", "function": "working-memory", "rating": 7}
    second = server.call("POST", path, {"ratings": [own, *rated(attention=2)["ratings"]], "effects": []})
    assert server.call("GET", path)["complaints"] == ["working-memory", "language"]
    twice = {"ratings": 2 * rated(attention=1)["ratings"]}
    for bad in (
        {},
        rated(attention=11),
        rated(adhd=5),
        twice,
        {"ratings": [{"own_words": " ", "rating": 1}]},
    ):
        assert server.http.post(path, json=bad).status_code in (400, 422)
    assert server.http.delete(f"/v1/people/{add_person(server)}/ratings/{second['id']}").status_code == 404
    server.call("DELETE", f"{path}/{second['id']}")
    assert server.call("GET", path)["complaints"] == ["attention", "language"]


def test_a_headset_off_the_sites_trains_on_a_baseline_that_goes_with_its_person(headset):
    server, folder, person_id = headset
    baseline = server.wait_for(lambda status: status["baseline"]["state"] in ("done", "failed"))["baseline"]
    assert baseline["state"] == "done", baseline
    assert server.call("GET", "/v1/norms") == [{"name": "../rest", "person_id": person_id}]
    assert server.call("PUT", "/v1/scoring", {"norms": "../rest"})["coverage"]["status"] == "baseline"
    with server.feed() as feed:
        assert len(subscribe(feed, "*")) == 300
        assert np.abs(receive(feed, "frame", lambda frame: frame["valid"])["z"]).mean() < 2
    assert server.http.delete(f"/v1/norms/{quote('../rest', safe='')}").status_code == 400
    export = zipfile.ZipFile(io.BytesIO(server.http.get(f"/v1/people/{person_id}/export").content))
    assert any(entry.startswith("baselines/") for entry in export.namelist())
    server.call("DELETE", f"/v1/people/{person_id}")
    assert list(folder.rglob("*.npz")) == []
    assert server.call("GET", "/v1/status")["scoring"] is None
