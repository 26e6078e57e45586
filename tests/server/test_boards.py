"""Boards from the command line and through the routes."""

import psutil
import pytest

from tests import live
from zserver.cli.main import app
from zserver.errors import ZServerError
from zserver.sessions.replay import Replay
from zserver.sessions.store import Store


def test_the_synthetic_board_is_scored_recorded_as_simulated_and_repeated(tmp_path):
    flags = "--board", "synthetic", "--age", 24, "--eyes", "closed", "--person", "Ada"
    with live.serve(tmp_path, *flags) as server, server.feed() as feed:
        live.subscribe(feed, "abs_power/alpha/C3", "abs_power/alpha/Pz", values=True)
        frame = live.receive(feed, "frame", lambda frame: frame["valid"])
        # Its second channel is a wave of 10 Hz with an RMS of 20 µV, and its fifth has no alpha.
        assert frame["value"][0] == pytest.approx(400, rel=0.25) and frame["value"][1] < 20
        status = server.call("POST", "/v1/session/stop")
        assert status["simulated"] and status["stream"]["channels"] == ["Fz", "C3", "Cz", "C4", "Pz"]
        assert Replay(Store(tmp_path), status["session"]["id"]).run()["identical"]

        assert not server.call("DELETE", "/v1/stream")["simulated"]
        assert server.http.post("/v1/board/impedance").status_code == 400
        server.call("PUT", "/v1/board", {"name": "synthetic", "channels": ["O1", *"-" * 15]})
        server.wait_for(lambda status: status["stream"]["channels"] == ["O1"])
        (warning,) = server.call("POST", f"/v1/people/{status['person']['id']}/repeat")["warnings"]
        assert "Place them as in the last session: 1 Fz, 2 C3" in warning
        status = server.wait_for("scoring")
        assert len(status["stream"]["channels"]) == 5 and status["scoring"]["artifacts"] == "correct"

        server.call("POST", "/v1/board/impedance")
        status = server.wait_for(lambda status: status["stream"]["board"]["impedance"]["state"] == "done")
        assert status["stream"]["board"]["impedance"]["kohm"]["Fz"] == pytest.approx(1, abs=0.11)

        assert [one["name"] for one in server.call("GET", "/v1/boards")["remembered"]] == ["synthetic"]
        server.call("DELETE", "/v1/boards/synthetic")
        assert server.call("GET", "/v1/boards")["remembered"] == []
        # Only the command line names files.
        assert server.http.put("/v1/board", json={"name": "cyton", "board_file": "x"}).status_code == 422

        server.wait_for("scoring")
        children = psutil.Process(server.process.pid).children(recursive=True)
        drivers = [child for child in children if "boards.driver" in " ".join(child.cmdline())]
        server.process.kill()
        assert drivers

        def has_ended(driver):
            try:
                return driver.status() == psutil.STATUS_ZOMBIE
            except psutil.NoSuchProcess:
                return True

        live.until(lambda: all(map(has_ended, drivers)), "the driver to end with its server")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--board", "synthetic", "--stream", "x"], "not both"),
        (["--serial-port", "COM3"], "add --board"),
        (["--board", "cytn"], "use one of: cyton"),
        (["--board", "cyton", "--channels", "C3,C4"], "2 names"),
        (["--board", "cyton", "--board-file", "absent.csv"], "no such file"),
    ],
)
def test_wrong_flags_are_refused_and_not_remembered(flags, words, tmp_path):
    with pytest.raises(ZServerError, match=words):
        app(["serve", "--data-dir", str(tmp_path), *flags], standalone_mode=False)
    assert not (tmp_path / "boards").exists()
