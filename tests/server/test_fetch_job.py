"""What the console is told when a fetch's process fails. tests/browser/test_norms.py has the rest."""

import multiprocessing

import pytest

from tests.live import until
from zserver.fetch.plan import plan_fetch
from zserver.server.fetch_job import FetchJob


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setattr("platformdirs.user_cache_path", lambda *_, **__: tmp_path / "cache")


def test_a_killed_process_is_a_failure_that_can_be_resumed_or_given_up(tmp_path):
    job, others = FetchJob(tmp_path), set(multiprocessing.active_children())
    job.start(plan_fetch(["ds003775"], 12))
    (process,) = set(multiprocessing.active_children()) - others
    process.kill()
    problem = until(lambda: job.status()["problem"])
    assert (problem["code"], job.status()["state"]) == ("cut-short", "failed")
    assert FetchJob(tmp_path).status()["asked"] == {"sets": ["ds003775"], "people": 12}
    job.discard()
    assert job.status()["state"] == FetchJob(tmp_path).status()["state"] == "idle"


@pytest.mark.parametrize("note", ["{", "[]", '{"version": 1, "sets": ["gone"], "people": null}'])
def test_a_damaged_note_does_not_keep_the_server_from_starting(tmp_path, note):
    (tmp_path / ".fetch.json").write_text(note)
    assert FetchJob(tmp_path).status()["state"] == "idle"
