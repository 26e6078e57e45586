import json
import re
import shutil
import ssl
import stat
import subprocess
import sys
from contextlib import ExitStack

import httpx
import pytest
from starlette.exceptions import HTTPException
from starlette.requests import HTTPConnection
from websockets.exceptions import ConnectionClosed, InvalidStatus

from tests.live import amplifier, free_port, receive, running, serve, subscribe, unique_name, until
from zserver.server.access import Access, Role
from zserver.server.feed import MAX_CLIENTS
from zserver.server.guard import MAX_MESSAGE_BYTES

CONTROL, DISPLAY = "control-token-for-tests", "display-token-for-tests"
GAME = "http://localhost:3000"


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


def connection(**headers):
    pairs = [(name.replace("_", "-").encode(), value.encode()) for name, value in headers.items()]
    return HTTPConnection({"type": "http", "headers": pairs, "query_string": b""})


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("access") / "data"


@pytest.fixture(scope="module")
def server(folder):
    name, tokens = unique_name(), {"ZSERVER_TOKEN": CONTROL, "ZSERVER_DISPLAY_TOKEN": DISPLAY}
    scoring = ("--stream", name, "--age", 23.25, "--eyes", "closed", "--person", "Ada Secret")
    with (
        amplifier(name),
        serve(folder, "--require-token", "--allow-origin", GAME, *scoring, env=tokens) as server,
    ):
        server.http.headers.update(bearer(CONTROL))
        server.wait_for("scoring")
        yield server


def refusal_of_feed(server, query="", **options):
    with pytest.raises(InvalidStatus) as refused, server.feed(query, **options):
        pass
    return refused.value.response.status_code


@pytest.mark.parametrize(("token", "code"), [("", 401), ("Bearer wrong", 401), (f"Bearer {DISPLAY}", 403)])
def test_every_route_but_health_needs_the_control_token(server, token, code):
    paths = server.call("GET", "/v1/openapi.json")["paths"]
    assert len(paths) > 30
    for path, methods in paths.items():
        for method in methods:
            response = server.http.request(
                method, re.sub("{.*?}", "1", path), headers={"Authorization": token}
            )
            assert response.status_code == (200 if path == "/v1/health" else code), (method, path)


def test_the_feed_needs_a_token(server):
    assert refusal_of_feed(server) == refusal_of_feed(server, "?token=wröng") == 401


@pytest.mark.parametrize("query", [f"?token={DISPLAY}", f"?token={CONTROL}&view=display"])
def test_a_display_gets_feedback_and_nothing_personal(server, query):
    with server.feed(query) as feed:
        told = json.dumps([receive(feed, "hello"), receive(feed, "status")])
        for private in ("values", "traces", "details"):
            feed.send(json.dumps({"type": "subscribe", private: True}))
            assert "display" in receive(feed, "error")["message"]
        subscribe(feed, "abs_power/alpha/Cz")
        assert "level" in receive(feed, "frame")["reward"]
    assert '"phase": "round"' in told
    assert not re.search('Ada|23.25|"(person|person_id|id|norms|scoring|protocol|stream)":', told)


@pytest.mark.parametrize("origin", ["http://other.invalid", "null", "http://127.0.0.1:1", f"{GAME}.invalid"])
def test_a_foreign_origin_is_refused_even_with_a_token(server, origin):
    assert server.http.get("/v1/people", headers={"Origin": origin}).status_code == 403
    assert refusal_of_feed(server, f"?token={CONTROL}", origin=origin) == 403


def test_a_foreign_host_is_refused(server):
    for path in ("/", "/v1/health", "/v1/people"):
        assert server.http.get(path, headers={"Host": f"other.invalid:{server.port}"}).status_code == 403


def test_its_own_pages_and_an_allowed_game_are_let_in(server):
    for origin in (server.url, f"http://localhost:{server.port}", GAME):
        with server.feed(f"?token={DISPLAY}", origin=origin) as feed:
            assert receive(feed, "hello")["role"] == "display"
    assert (
        server.http.get("/v1/status", headers={"Origin": GAME}).headers["access-control-allow-origin"] == GAME
    )


def test_an_allowed_game_cannot_start_a_download_even_with_the_control_token(server):
    assert server.http.post("/v1/fetch", json={}, headers={"Origin": GAME}).status_code == 403
    assert server.call("GET", "/v1/fetch")["state"] == "idle"


def test_the_terminal_names_a_refused_origin_once(tmp_path, caplog):
    access = Access.decide(tmp_path, "127.0.0.1", False, [], [])
    for origin in (GAME, GAME, "http://a.invalid; echo"):
        with pytest.raises(HTTPException, match="403"):
            access.check_site(connection(host="127.0.0.1:8765", origin=origin))
    assert [message.partition("--allow-origin ")[2] for message in caplog.messages] == [GAME]


def test_without_tokens_another_site_is_at_most_a_display(tmp_path):
    access = Access.decide(tmp_path, "127.0.0.1", False, [f"{GAME}/"], [])
    assert access.role(connection(host="127.0.0.1:8765")) is Role.CONTROL
    assert access.role(connection(host="127.0.0.1:8765", origin=GAME)) is Role.DISPLAY
    assert access.role(connection(host="127.0.0.1:8765", sec_fetch_site="cross-site")) is Role.DISPLAY


@pytest.mark.parametrize(("host", "names"), [("0.0.0.0", []), ("::", []), ("127.0.0.1", ["proxy.invalid"])])
def test_beyond_loopback_tokens_are_required_and_outlive_a_restart(tmp_path, host, names):
    access = Access.decide(tmp_path, host, False, [], names)
    with pytest.raises(HTTPException, match="401"):
        access.role(connection(host="127.0.0.1"))
    with pytest.raises(HTTPException, match="403"):
        access.check_site(connection(host="other.invalid"))
    assert access.tokens == Access.decide(tmp_path, host, False, [], names).tokens


def test_an_oversized_message_is_refused(server):
    large = json.dumps({"name": "x" * MAX_MESSAGE_BYTES}).encode()
    for content in (large, iter([large])):
        assert server.http.post("/v1/people", content=content).status_code == 413
    with server.feed(f"?token={DISPLAY}") as feed, pytest.raises(ConnectionClosed) as closed:
        feed.send(large)
        receive(feed, "never")
    # The close frame is lost if the server hangs up while the message is still on its way.
    assert closed.value.rcvd is None or closed.value.rcvd.code == 1009


def test_too_many_displays_are_turned_away_but_the_console_is_not(server):
    with ExitStack() as stack:
        for _ in range(MAX_CLIENTS):
            receive(stack.enter_context(server.feed(f"?token={DISPLAY}")), "hello")
        with server.feed(f"?token={DISPLAY}") as extra, pytest.raises(ConnectionClosed, match="1013"):
            extra.recv(60)
        with server.feed(f"?token={CONTROL}") as console:
            assert receive(console, "hello")["role"] == "control"


def test_a_second_server_on_the_folder_is_refused_and_the_first_goes_on(server, folder, cli):
    assert "--data-dir" in cli("serve", "--port", 0, "--data-dir", folder, fails=True).stderr
    assert [row["state"] for row in server.call("GET", "/v1/sessions")] == ["running"]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no mode bits")
def test_the_files_are_private_to_the_user(server, folder):
    paths = [folder, *folder.rglob("*")]
    assert folder / "tokens.json" in paths
    assert [path for path in paths if stat.S_IMODE(path.stat().st_mode) & 0o077] == []


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl makes the certificate")
def test_it_serves_tls(tmp_path):
    cert, key, port = tmp_path / "cert.pem", tmp_path / "key.pem", free_port()
    make = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*make.split(), "-keyout", key, "-out", cert], check=True, capture_output=True)

    def health():
        assert process.poll() is None
        try:
            return http.get(f"https://127.0.0.1:{port}/v1/health").json()
        except httpx.TransportError:
            return None

    with (
        running(
            "serve", "--port", port, "--data-dir", tmp_path, "--tls-cert", cert, "--tls-key", key
        ) as process,
        httpx.Client(verify=ssl.create_default_context(cafile=cert), trust_env=False) as http,
    ):
        assert until(health)["status"] == "ok"
