"""The choice of display, tablets, OSC and staying awake. 127.0.0.2 stands in for the local network."""

import json
import socket
from collections import namedtuple
from itertools import islice

import httpx
import psutil
import pytest
from pythonosc.osc_packet import OscPacket
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

from tests.live import PATIENCE_S, amplifier, needs_second_address, receive, serve, subscribe, unique_name
from zserver.server.access import Access
from zserver.server.listening import Address
from zserver.server.network import local_addresses
from zserver.server.tablets import Tablets

NETWORK = "127.0.0.2"


@pytest.fixture(scope="module")
def osc():
    with socket.socket(type=socket.SOCK_DGRAM) as receiver:
        receiver.bind(("127.0.0.1", 0))
        yield receiver


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("display") / "data"


@pytest.fixture(scope="module")
def server(folder, osc):
    name = unique_name()
    options = ["--stream", name, "--age", 23, "--eyes", "closed", "--protocol", "posterior-power"]
    options += [
        "--tablet-address",
        NETWORK,
        "--osc",
        osc.getsockname()[1],
        "--osc-scores",
        "abs_power/alpha/P*",
    ]
    with amplifier(name), serve(folder, *options) as server:
        server.wait_for("scoring")
        yield server


def osc_bundles(receiver):
    """Those that are sent from now on."""
    receiver.setblocking(False)
    with pytest.raises(BlockingIOError):
        while True:
            receiver.recv(2000)
    receiver.settimeout(PATIENCE_S)
    while True:
        yield {
            each.message.address: each.message.params[0] for each in OscPacket(receiver.recv(2000)).messages
        }


def test_osc_carries_the_feeds_reward_and_scores(server, osc):
    with server.feed() as feed:
        ids = subscribe(feed, "abs_power/alpha/P*")
        # The first bundles may be of samples from before the subscription.
        bundle = next(each for each in islice(osc_bundles(osc), 8, None) if each["/zserver/valid"])
        scores = [bundle.pop(f"/zserver/z/{score_id}") for score_id in ids]
        frame = receive(feed, "frame", lambda frame: frame["z"] == pytest.approx(scores, abs=1e-6))
    rewards = {f"/zserver/reward/{name}": float(frame["reward"][name]) for name in ("on", "level", "points")}
    assert bundle == pytest.approx({"/zserver/valid": 1, **rewards})


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--osc", "loud"], "--osc is 'loud'"),
        (["--osc", "70000"], "give a port"),
        (["--osc-scores", "*"], "add --osc"),
        (["--osc", "9", "--osc-scores", "*"], "5700 scores; select at most 200"),
    ],
)
def test_a_bad_osc_option_is_refused(cli, tmp_path, options, words):
    assert words in cli("serve", "--port", 0, "--data-dir", tmp_path, *options, fails=True).stderr


def test_a_choice_is_remembered_for_its_person_and_not_carried_to_the_next(server):
    ada, ben = (server.call("POST", "/v1/people", {"name": name})["id"] for name in ("Ada", "Ben"))

    def mode_in(status):
        return (status["display"]["choice"] or {}).get("mode")

    server.call("PUT", "/v1/display", {"mode": "race"})
    assert mode_in(server.call("POST", "/v1/session", {"person_id": ada})) == "race"
    server.wait_for(lambda status: status["kept_awake"])
    assert mode_in(server.call("PUT", "/v1/display", {"mode": "plain", "person_id": ben})) == "race"
    assert mode_in(server.call("POST", f"/v1/people/{ben}/display")) == "race"
    with server.feed("?view=display") as feed:
        server.call("PUT", "/v1/display", {"mode": "garden", "sound": "rain"})
        public = receive(feed, "status", lambda status: mode_in(status) == "garden")
    assert "Ada" not in json.dumps(public) and "person" not in json.dumps(public)
    assert server.call("POST", "/v1/session/stop")["display"]["game"]
    server.wait_for(lambda status: status["kept_awake"] is None)

    # After her session, the display is still Ada's.
    assert server.call("PUT", "/v1/display", {"mode": "flight", "sound": "rain"})["display_person_id"] == ada
    status = server.call("POST", f"/v1/people/{ben}/display")
    assert (mode_in(status), status["display"]["game"]) == ("plain", None)
    assert server.call("POST", f"/v1/people/{ada}/display")["display"]["choice"]["mode"] == "flight"
    newcomer = server.call("POST", "/v1/people", {"name": "Cy"})["id"]
    assert mode_in(server.call("POST", f"/v1/people/{newcomer}/display")) is None
    server.call("DELETE", f"/v1/people/{newcomer}")
    assert server.call("PUT", "/v1/display", {"mode": "race"})["display_person_id"] is None
    assert mode_in(server.call("POST", f"/v1/people/{ben}/display")) == "plain"
    assert server.http.put("/v1/display", json={"mode": "chess"}).json()["parameter"] == "mode"
    assert server.http.put("/v1/display", json={"mode": "race", "person_id": 99}).status_code == 404


@needs_second_address
def test_one_request_lets_in_tablets_with_a_token_as_displays_only(server, folder):
    remote = f"{NETWORK}:{server.port}"

    def get(path):
        return httpx.get(f"http://{remote}{path}", trust_env=False, timeout=PATIENCE_S)

    assert server.call("GET", "/v1/access")["tablets"] == "off"
    with pytest.raises(httpx.ConnectError):
        get("/display")
    assert server.http.put("/v1/access/tablets", json={"address": "127.0.0.3"}).status_code == 400
    server.call("PUT", "/v1/access/tablets")
    access = server.call("PUT", "/v1/access/tablets")
    tokens = json.loads((folder / "tokens.json").read_text(encoding="utf-8"))
    assert access["display_url"] == f"http://{remote}/display#token={tokens['display']}"
    assert get("/display").status_code == 200
    codes = [
        get(f"/v1/people?token={token}").status_code for token in ("", tokens["display"], tokens["control"])
    ]
    assert codes == [401, 403, 403]
    with pytest.raises(InvalidStatus), connect(f"ws://{remote}/v1/feed", proxy=None):
        pass

    with connect(f"ws://{remote}/v1/feed?token={tokens['control']}", proxy=None) as feed:
        assert receive(feed, "hello")["role"] == "display"
        subscribe(feed)
        receive(feed, "frame")
        assert server.call("DELETE", "/v1/access/tablets")["display_url"] is None
        with pytest.raises(ConnectionClosed):
            receive(feed, "never")
    with pytest.raises(httpx.ConnectError):
        get("/display")
    assert server.call("PUT", "/v1/access/tablets")["display_url"] == access["display_url"]


def test_the_link_has_the_address_that_a_tablet_is_likeliest_to_reach(monkeypatch, tmp_path):
    adapters = {
        "lo": "127.0.0.1",
        "docker0": "172.17.0.1",
        "vEthernet (WSL)": "172.20.0.1",
        "Unplugged": "192.168.0.9",
        "Ethernet 2": "169.254.3.4",
        "Wi-Fi": "192.168.1.23",
    }
    Entry, State = namedtuple("Entry", "family address"), namedtuple("State", "isup")
    entries = {name: [Entry(socket.AF_INET, address)] for name, address in adapters.items()}
    monkeypatch.setattr(psutil, "net_if_addrs", lambda: entries)
    monkeypatch.setattr(
        psutil, "net_if_stats", lambda: {name: State(name != "Unplugged") for name in adapters}
    )
    assert local_addresses() == ["192.168.1.23", "169.254.3.4", "172.17.0.1", "172.20.0.1"]
    access = Access.decide(tmp_path, "0.0.0.0", False, [], [])
    link = Tablets(Address("0.0.0.0", 8765), access, tmp_path, None).link()
    assert link == f"http://192.168.1.23:8765/display#token={access.tokens.display}"


def test_osc_withdraws_the_reward_when_the_stream_goes(server, osc):
    bundles = osc_bundles(osc)
    next(each for each in bundles if each["/zserver/valid"])
    server.call("DELETE", "/v1/stream")
    osc.settimeout(1)
    with pytest.raises(TimeoutError):
        for last in bundles:  # noqa: B007 (only the last one matters)
            pass
    assert (last["/zserver/valid"], last["/zserver/reward/on"], last["/zserver/reward/level"]) == (0, 0, 0)
