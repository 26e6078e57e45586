import asyncio

import numpy as np
import pytest

from tests.acquisition.files.writers import NAMES, SAMPLES_UV, table, write_brainvision
from tests.live import serve
from zserver.sessions import uploads
from zserver.sessions.store import Store

SCORING = {"age": 30, "eyes": "closed"}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("data")


@pytest.fixture(scope="module")
def server(folder):
    with serve(folder) as server:
        yield server


def upload(server, name, content, **query):
    response = server.http.post("/v1/recordings", params={"name": name, **query}, content=content)
    assert response.status_code == 201, response.text
    return response.json()["id"]


def test_a_recording_of_several_files_is_uploaded_read_and_deleted(server, folder, tmp_path):
    header = write_brainvision(tmp_path / "a.vhdr")
    recording = upload(server, header.name, header.read_bytes())
    assert "needs the file a.eeg" in server.http.post(f"/v1/recordings/{recording}/info").json()["detail"]
    for suffix, n_annotations in ((".eeg", 0), (".vmrk", 1)):
        upload(server, "a" + suffix, header.with_suffix(suffix).read_bytes(), beside=recording)
        info = server.call("POST", f"/v1/recordings/{recording}/info")
        assert len(info["annotations"]) == n_annotations
    assert info["sd_uv"] == pytest.approx(SAMPLES_UV.std(axis=0))
    server.call("DELETE", f"/v1/recordings/{recording}")
    assert not (folder / "uploads" / recording).exists()
    assert server.http.post(f"/v1/recordings/{recording}/info").status_code == 404


@pytest.mark.parametrize(
    "name", ["../../x.csv", "..", "C:\\x.csv", "CON.csv", "<b>\0.csv", "é" * 250 + ".csv"]
)
def test_a_name_stays_text_and_its_file_inside_the_folder(server, folder, name):
    recording = upload(server, name, table().encode())
    assert server.call("GET", "/v1/recordings")[0]["name"] == name
    assert (
        uploads.upload_path(Store(folder), recording).resolve().parent
        == folder / "uploads" / recording / "files"
    )
    assert server.call("POST", f"/v1/recordings/{recording}/info")["channels"] == list(NAMES)


def test_a_film_gives_traces_and_scores_from_any_time(server, data):
    recording = upload(server, "rest.edf", (data / "recordings" / "mumtaz-01_open_256hz.edf").read_bytes())
    source = {"recording": recording, "scoring": SCORING}
    film = server.call("POST", "/v1/recordings/film", source)
    assert (film["name"], film["seconds"], len(film["channels"])) == ("rest.edf", 120, 19)
    wanted = {"start_s": 60, "seconds": 20, "select": ["abs_power/alpha/*"]}
    corrected = server.call("POST", "/v1/recordings/film/view", source | wanted)
    assert np.shape(corrected["removed_uv"]) == (2560, 19) and np.abs(corrected["removed_uv"]).max() > 100
    uncorrected = {"scoring": SCORING | {"artifacts": "withhold"}}
    view = server.call("POST", "/v1/recordings/film/view", source | wanted | uncorrected)
    z, faults = np.array(view["z"], float), np.array(view["faults"])
    assert z.shape == (160, 19) and faults.shape == np.shape(view["samples_uv"]) == (2560, 19)
    withheld = np.isnan(z)
    assert 0 < withheld.mean() < 0.5 and faults[::16][withheld].all()


def test_a_bad_request_names_its_remedy(server):
    def refusal(**body):
        response = server.http.post("/v1/recordings/film", json=body)
        return response.status_code, response.json()["detail"]

    unnamed = upload(server, "a.csv", table((), lambda row: "").encode())
    assert "`rate_hz`" in refusal(recording=unnamed, scoring=SCORING)[1]
    assert "`channels`" in refusal(recording=unnamed, scoring=SCORING, input={"rate_hz": 128})[1]
    assert "Give either" in refusal()[1]
    assert refusal(session="none")[0] == refusal(recording="../sessions")[0] == 404
    assert refusal(recording="x" * 2**21)[0] == 413


@pytest.mark.parametrize("declared_bytes", [0, 3000])
def test_an_upload_past_the_limit_leaves_nothing_behind(tmp_path, monkeypatch, declared_bytes):
    async def content():
        for _ in range(3):
            yield bytes(1000)

    monkeypatch.setattr(uploads, "MAX_UPLOAD_BYTES", 2500)
    with pytest.raises(uploads.TooLargeError):
        asyncio.run(uploads.add_upload(Store(tmp_path), "a.edf", content(), declared_bytes))
    assert list((tmp_path / "uploads").iterdir()) == []
