import pytest

from tests.live import serve


def test_recordings_are_assessed_compared_filed_and_deleted_with_their_person(data, tmp_path):
    with serve(tmp_path) as server:
        made = {}
        for eyes in ("closed", "open"):
            content = (data / "recordings" / f"mumtaz-01_{eyes}_256hz.edf").read_bytes()
            upload = server.http.post("/v1/recordings", params={"name": "eeg.edf"}, content=content).json()
            source = {"recording": upload["id"], "scoring": {"age": 24, "eyes": eyes}}
            traces = server.call("POST", "/v1/assessments/traces", source | {"start_s": 5, "seconds": 2})
            assert [len(trace) for trace in traces["samples_uv"]] == [256] * 19
            chosen = {"name": f"<i>{eyes}", "selections": traces["clean"][:-1]}
            made[eyes] = server.call("POST", "/v1/assessments", source | chosen)
            assert made[eyes]["clean_s"] == pytest.approx(sum(b - a for a, b in chosen["selections"]))

        closed, pair = made["closed"], {"a": made["closed"]["id"], "b": made["open"]["id"]}
        assert closed["protocol"] is None and closed["suggestion"]["text"]
        assert "&lt;i&gt;closed" in server.http.get(f"/v1/assessments/{closed['id']}/report.html").text
        planned = pair | {"select": ["abs_power/alpha/O?"]}
        compared = server.call("POST", "/v1/assessments/compare", planned)
        largest = compared["largest"]
        assert "open in the other" in compared["warnings"][0]
        assert len(largest) == 2 and all(row["difference"] > 0 and row["p"] < 0.05 for row in largest)
        assert "<img" in server.http.post("/v1/assessments/compare", json=planned | {"format": "html"}).text

        refused = server.http.post("/v1/assessments", json=source | {"selections": [[1, 1.2]]})
        assert refused.status_code == 400 and "too short" in refused.json()["detail"]
        server.call("DELETE", f"/v1/assessments/{closed['id']}")
        assert [one["name"] for one in server.call("GET", "/v1/assessments")] == ["<i>open"]
        assert server.http.post("/v1/assessments/compare", json=pair).status_code == 404

        ada, path = (
            server.call("POST", "/v1/people", {"name": "Ada"}),
            f"/v1/assessments/{made['open']['id']}",
        )
        assert server.http.put(f"{path}/person", json={"person_id": 99}).status_code == 404
        server.call("PUT", f"{path}/person", {"person_id": ada["id"]})
        server.call("PUT", f"/v1/people/{ada['id']}", {"name": "<Ada King>"})
        assert "&lt;Ada King&gt;" in server.http.get(f"{path}/report.html").text
        assert [one["id"] for one in server.call("GET", f"/v1/recordings?person_id={ada['id']}")] == [
            upload["id"]
        ]
        assert len(server.call("GET", f"{path}/z?measure=ratio")) == 190
        rating = {"ratings": [{"function": "attention", "rating": 8}]}
        server.call("POST", f"/v1/people/{ada['id']}/ratings", rating)
        assert (
            server.http.post("/v1/assessments", json=source | {"recorded_on": "2999-01-01"}).status_code
            == 400
        )
        older = server.call("POST", "/v1/assessments", source | {"recorded_on": "2020-03-05"})
        assert [one["id"] for one in older["complaints"]] == ["attention"]
        assert server.call("GET", f"/v1/assessments?person_id={ada['id']}")[-1]["id"] == older["id"]
        assert server.http.put(f"{path}/person", json={"person_id": None}).json()["code"] == "other-person"
        server.call("DELETE", f"/v1/people/{ada['id']}")
        assert server.call("GET", "/v1/assessments") == []
        assert [one["person_id"] for one in server.call("GET", "/v1/recordings")] == [None]
