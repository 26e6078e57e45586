"""Finding a running server, the progress page's protections, and who may quit. tests/browser has the rest."""

import asyncio
import contextlib
import json
import os
import socket
import sys
import threading
from types import SimpleNamespace

import httpx
import pytest

from tests.live import until
from zserver import warm_up
from zserver.cli import background, start
from zserver.errors import ZServerError
from zserver.feedback.protocol import Protocol
from zserver.live.loop import LiveLoop
from zserver.server import guard, instance, run
from zserver.server.access import Access, Tokens
from zserver.server.app import create_app
from zserver.server.listening import Address, listen
from zserver.server.progress_page import ProgressPage
from zserver.sessions.store import Store

LINK = "http://127.0.0.1:1234/#token=control-token-for-tests"
TOKENS = Tokens("control-token-for-tests", "display-token-for-tests")
GAME = "http://localhost:3000"


@pytest.fixture
def opened(monkeypatch):
    links = []
    monkeypatch.setattr("webbrowser.open", lambda link: links.append(link) or True)
    return links


def get(url, **options):
    return httpx.get(url, trust_env=False, verify=False, timeout=60, **options)


def test_a_second_start_waits_for_the_first_ones_link_and_opens_it(tmp_path, opened):
    (tmp_path / "server-link.lock").write_text(
        json.dumps({"version": 1, "pid": os.getpid(), "link": "stale"})
    )
    with instance.only_server(tmp_path):
        threading.Timer(0.2, instance.publish_link, [tmp_path, LINK]).start()
        start.start(data_dir=tmp_path)
        start.start(data_dir=tmp_path, browser=False)
    assert opened == [LINK]
    assert instance.published_link(tmp_path) is None


def test_a_second_start_opens_what_serve_started_with_its_token(tmp_path, opened, monkeypatch):
    monkeypatch.setattr(run.Server, "run", lambda *_: start.start(data_dir=tmp_path))
    for changes_the_process in ("_tune_interpreter", "_interrupt_on_signals"):
        monkeypatch.setattr(run, changes_the_process, lambda: None)
    said = []
    run.serve(run.Setup(Address("127.0.0.1", 0), Protocol(), tmp_path, require_token=True), said.append)
    (link,) = opened
    assert f"Console: {link}\n" in "".join(said)
    assert link.endswith("#token=" + json.loads((tmp_path / "tokens.json").read_bytes())["control"])


@pytest.mark.parametrize("record", ["{", "[]", '{"version": 2, "pid": 1, "link": "x"}', '{"version": 1}'])
def test_a_record_that_cannot_be_used_gives_no_link(tmp_path, record):
    (tmp_path / "server-link.lock").write_text(record)
    assert instance.published_link(tmp_path) is None


def broken_dll():
    raise ImportError("DLL load failed while importing _dispatcher")


@pytest.mark.parametrize(("folder", "words"), [("data", "Visual C++"), ("file/data", "Cannot keep data")])
def test_a_failure_waits_for_the_page_on_a_port_of_its_own(tmp_path, monkeypatch, folder, words):
    (tmp_path / "file").touch()
    monkeypatch.setattr(warm_up, "STEPS", {"Breaking": broken_dll})
    shown = {}

    def browser(link):
        shown[link] = until(lambda: get(f"{link}progress.json").json()["failure"])
        return True

    monkeypatch.setattr("webbrowser.open", browser)
    with socket.create_server(("127.0.0.1", 0)) as foreign:
        port = foreign.getsockname()[1]
        with pytest.raises((ImportError, ZServerError)):
            start.start(port, data_dir=tmp_path / folder)
    ((link, failure),) = until(shown.items)
    assert words in failure and f":{port}/" not in link


def test_the_progress_page_is_guarded_and_never_healthy():
    with listen(Address("127.0.0.1", 0)) as listener:
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        with contextlib.closing(ProgressPage(listener, ["One"])):
            assert get(url).headers["content-security-policy"] == guard.HEADERS["Content-Security-Policy"]
            for headers in {"Host": "evil.example"}, {"Origin": GAME}:
                assert get(f"{url}/progress.json", headers=headers).status_code == 403
            for path in ("/v1/health", "/v1/people", "/clients/web/%2e%2e/%2e%2e/pyproject.toml"):
                assert get(url + path).json()["code"] == "starting"
            assert not background._is_ready(url)
        socket.create_connection(listener.getsockname()).close()


def test_without_a_terminal_the_server_gets_a_hidden_one_and_a_log(tmp_path, monkeypatch, opened):
    """As under pythonw. The stand-in for the server fails before it has a page, so the log is opened."""
    spawned = []

    def popen(command, stderr, creationflags, **_):
        spawned.append((command, creationflags))
        stderr.write(b"Error: No room.\n")
        return SimpleNamespace(stdout=open(os.devnull, "rb"), wait=lambda: 1, poll=lambda: 1)

    windows = SimpleNamespace(platform="win32", executable=str(tmp_path / "pythonw.exe"), flags=sys.flags)
    monkeypatch.setattr(background, "sys", windows)
    monkeypatch.setattr("subprocess.CREATE_NO_WINDOW", 0x08000000, raising=False)
    monkeypatch.setattr("subprocess.Popen", popen)
    monkeypatch.setattr("sys.__stderr__", None)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    with pytest.raises(ZServerError, match=r"did not start\. No room"):
        start.start(data_dir=tmp_path)
    ((command, flags),) = spawned
    assert (command[0], flags) == (str(tmp_path / "python.exe"), 0x08000000)
    assert opened == [(tmp_path / "zserver.log").as_uri()]


@pytest.fixture(scope="module")
def app(tmp_path_factory):
    store = Store(tmp_path_factory.mktemp("quit"))
    return create_app(LiveLoop(store, Protocol()), store, access(None), None, None)


def access(tokens, displays_only=False):
    return Access(tokens, frozenset([GAME]), frozenset(), False, displays_only)


def quit_by(app, rules, body=None, **headers):
    """The answer, and whether the server was told to stop."""
    stopping = threading.Event()
    app.state.stop = stopping.set

    async def ask():
        transport = httpx.ASGITransport(lambda scope, *rest: app(scope | {guard.ACCESS: rules}, *rest))
        async with httpx.AsyncClient(transport=transport, base_url="http://127.0.0.1") as http:
            return await http.post("/v1/quit", json=body, headers=headers)

    return asyncio.run(ask()), stopping.is_set()


CONTROL, DISPLAY = ({"Authorization": f"Bearer {token}"} for token in TOKENS)


@pytest.mark.parametrize(
    ("rules", "headers", "status"),
    [
        (access(None), {"Origin": "http://evil.example"}, 403),
        (access(None), {"Origin": GAME}, 403),
        (access(None), {"Sec-Fetch-Site": "cross-site"}, 403),
        (access(TOKENS), {}, 401),
        (access(TOKENS), DISPLAY, 403),
        (access(TOKENS), CONTROL | {"Origin": GAME}, 403),
        (access(TOKENS, displays_only=True), CONTROL, 403),
        (access(TOKENS), CONTROL, 200),
        (access(None), {}, 200),
    ],
)
def test_only_the_console_may_quit(app, rules, headers, status):
    answer, is_stopping = quit_by(app, rules, **headers)
    assert (answer.status_code, is_stopping) == (status, status == 200)


@pytest.mark.parametrize(
    ("part", "status", "words"),
    [
        (
            "live",
            {"assessments": [{"state": "done"}, {"state": "recording"}]},
            "assessment is being recorded",
        ),
        ("live", {"baseline": {"state": "building"}}, "baseline is being worked out"),
        ("fetch", {"state": "running"}, "being downloaded"),
    ],
)
def test_work_under_way_is_cut_short_only_on_request(app, monkeypatch, part, status, words):
    owner = getattr(app.state, part)
    busy = owner.status() | status
    monkeypatch.setattr(owner, "status", lambda: busy)
    answer, is_stopping = quit_by(app, access(None))
    assert words in answer.json()["detail"] and answer.json()["code"] == "busy" and not is_stopping
    assert quit_by(app, access(None), {"interrupt": True})[1]
