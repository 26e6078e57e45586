import io
import os
import zipfile

from tests.live import serve, until
from tests.sessions.records import ZIPS, files_of

TOKEN = "a-control-token-for-tests"


def test_records_go_in_and_out_and_nothing_waits_in_the_folder_after_a_deletion(tmp_path):
    with serve(tmp_path, "--require-token", env={"ZSERVER_TOKEN": TOKEN}) as server:
        http, no_token = server.http, {"Authorization": ""}
        http.headers["Authorization"] = f"Bearer {TOKEN}"
        export = (ZIPS / "person1.zip").read_bytes()
        server.call("POST", "/v1/people", {"name": "Simulated trainee"})
        assert http.post("/v1/people/import", content=export).json()["code"] == "name-taken"
        assert http.post("/v1/people/import?name=Bo", content=export).json()["person_id"] == 2
        assert "Import it as a person" in http.post("/v1/restore", content=export).json()["detail"]
        bids = zipfile.ZipFile(io.BytesIO(http.get("/v1/people/2/export?format=bids").content))
        assert "dataset_description.json" in bids.namelist()

        # Larger than any other request may be.
        assert http.post("/v1/recordings?name=big.edf&person_id=2", content=os.urandom(2**21)).is_success
        files, link = files_of(tmp_path), server.call("GET", "/v1/backup?link=true")
        backup = http.get(link["url"], headers=no_token).content
        assert len(backup) == link["bytes"] > 2**21
        assert http.get(link["url"], headers=no_token).status_code == 401
        until(lambda: not any((tmp_path / "exports").iterdir()), "the scratch to be removed")

        links = [server.call("GET", f"/v1/{path}?link=true") for path in ("backup", "people/2/export")]
        server.call("DELETE", "/v1/people/2")
        assert list(files_of(tmp_path)) == ["tokens.json"]
        assert [http.get(link["url"]).status_code for link in links] == [404, 404]

        merged = http.post("/v1/restore", content=backup).json()
        assert merged["added"] == {"people": 1, "sessions": 1, "baselines": 1, "recordings": 1}
        assert merged["skipped"] == {"people": 1}
        until(lambda: not any((tmp_path / "exports").iterdir()), "the scratch to be removed")
        assert {content for name, content in files.items() if not name.startswith("exports/")} == set(
            files_of(tmp_path).values()
        )
