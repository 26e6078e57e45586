"""The client against the mock: what is retried, resumed and refused."""

from contextlib import closing

import pytest

from tests.openneuro import MockOpenNeuro
from zserver.fetch import openneuro
from zserver.fetch.catalogue import SETS
from zserver.fetch.openneuro import NoAnswer, OpenNeuro, Unavailable

CONTENT = bytes(range(256)) * 16
SRM = "ds003775", SETS["ds003775"].version


@pytest.fixture
def mock(tmp_path, monkeypatch):
    for set_id in SETS:
        (tmp_path / "sets" / set_id).mkdir(parents=True)
        for name in ("a.edf", "a.json"):
            (tmp_path / "sets" / set_id / name).write_bytes(CONTENT)
    with MockOpenNeuro(tmp_path / "sets") as mock:
        monkeypatch.setenv("ZSERVER_OPENNEURO_URL", mock.url)
        yield mock


@pytest.fixture
def server(mock):
    with closing(OpenNeuro()) as server:
        yield server


@pytest.fixture
def download(server, tmp_path):
    def run(name="a.edf", set_id="ds003775"):
        server.download(server.files(set_id, SETS[set_id].version)[name], tmp_path / "got")
        return (tmp_path / "got" / name).read_bytes()

    return run


@pytest.mark.parametrize(
    ("faults", "starts"),
    [
        (["drop", "cut", 503], [0, 0, 2048, 2048]),
        # More cuts than there are retries: each got further.
        (["cut"] * 4, [0, 2048, 3072, 3584, 3840]),
        (["cut", "whole"], [0, 2048]),
        (["cut", "corrupt"], [0, 2048, 0]),
        (["cut", 416], [0, 2048, 0]),
        ([429, "/openneuro.org/ds005385/a.edf"], [0, 0, 0]),
    ],
)
def test_a_download_resumes_and_comes_whole(mock, download, faults, starts):
    mock.faults["a.edf"] = list(faults)
    assert download() == download() == CONTENT
    assert [start for _, start in mock.requests] == starts


@pytest.mark.parametrize(
    ("name", "set_id"), [("a.edf", "ds003775"), ("a.edf", "ds005385"), ("a.json", "ds005385")]
)
def test_one_wrong_bit_fails_each_kind_of_checksum(mock, download, tmp_path, name, set_id):
    mock.faults[name] = ["corrupt"] * 3
    with pytest.raises(Unavailable, match="checksum was wrong 3 times"):
        download(name, set_id)
    assert not list((tmp_path / "got").iterdir())
    assert download(name, set_id) == CONTENT


def test_a_refusal_is_not_retried_and_an_outage_not_for_ever(mock, download):
    mock.faults["a.edf"] = [403, 500, 502, 504]
    with pytest.raises(Unavailable, match="403") as refusal:
        download()
    assert not isinstance(refusal.value, NoAnswer) and len(mock.requests) == 1
    with pytest.raises(NoAnswer, match="504"):
        download()


def test_graphql_errors_come_with_status_200(mock, server):
    def error(message):
        return {"errors": [{"message": message}]}

    mock.faults["graphql"] = [
        error("504 Gateway Time-out"),
        error("The operation was aborted due to timeout"),
    ]
    assert set(server.files(*SRM)) == {"a.edf", "a.json"}
    mock.faults["graphql"] = [
        error("You do not have access to read this dataset."),
        {"data": {"snapshot": None}},
    ]
    with pytest.raises(Unavailable, match="do not have access"):
        server.files(*SRM)
    with pytest.raises(Unavailable, match="not in the form"):
        server.files(*SRM)


def test_nothing_leaves_the_given_host(mock, download, tmp_path, monkeypatch):
    with MockOpenNeuro(tmp_path / "sets") as other:
        elsewhere = other.listing("ds003775")[0]["urls"]
        mock.faults["a.edf"] = list(elsewhere)
        mock.listing("ds003775")[1]["urls"] = elsewhere
        for name in ("a.edf", "a.json"):
            with pytest.raises(Unavailable, match="leaves the host"):
                download(name)
        # Without the variable, only HTTPS will do.
        monkeypatch.setattr(openneuro, "ADDRESS", other.url)
        monkeypatch.delenv("ZSERVER_OPENNEURO_URL")
        with closing(OpenNeuro()) as server, pytest.raises(Unavailable, match="not HTTPS"):
            server.files(*SRM)
        assert other.requests == []


def test_names_that_could_leave_the_folder_are_dropped(mock, server):
    entries = mock.listing("ds003775")
    names = ["../b.edf", "/b.edf", "sub/../../b.edf", "C:/b.edf", "sub\\..\\b.edf", "b.edf\n"]
    entries += [entries[0] | {"filename": name} for name in names]
    assert set(server.files(*SRM)) == {"a.edf", "a.json"}


def test_a_file_without_a_checksum_is_refused(mock, download):
    mock.listing("ds003775")[0]["id"] = "WORM-s4096--a.edf"
    with pytest.raises(Unavailable, match="no checksum"):
        download()
