"""Each check in this process. Ada Lovelace is planted wherever a name could come from."""

import errno
import os
import socket
import threading
from collections import namedtuple
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

import psutil
import pytest

from tests.live import free_port, unique_name
from zserver import ZServerError
from zserver.acquisition import discovery, lsl
from zserver.acquisition.boards import ports
from zserver.acquisition.outlet import Outlet
from zserver.doctor import boards, computer, folder, lsl_settings, port, streams
from zserver.doctor.findings import failure


def told(findings):
    """The statuses and all the words, which must give nobody away."""
    findings = list(findings)
    words = " ".join(f"{one.text} {one.remedy}" for one in findings)
    assert "lovelace" not in words.lower() and "192.168" not in words
    assert all(one.remedy for one in findings if one.status != "ok")
    return [one.status for one in findings], words


def test_the_system_is_told_without_its_names(monkeypatch):
    for name in ("release", "version", "python_version"):
        monkeypatch.setattr(f"platform.{name}", lambda: "6.1.0-lovelace")
    monkeypatch.setattr("platform.machine", lambda: "lovelace")
    _, words = told(computer.check_system())
    assert "Python 6.1.0 " in words and "numba " in words


def test_an_error_is_never_quoted():
    class LovelaceError(OSError):
        pass

    error = LovelaceError(errno.EIO, "Lovelace at 192.168.1.9", "/home/lovelace")
    assert told([failure("It failed", error)])[1].startswith("It failed (OSError 5).")


def test_a_sample_goes_round_through_lsl():
    assert told(streams.check_library())[0] == ["ok", "ok"]


def test_streams_are_described_but_not_named(monkeypatch):
    names, find = [f"Lovelace {number} {unique_name()}" for number in (1, 2)], discovery.find_streams

    def own(found):
        return [info for info in found if info.name() in names]

    monkeypatch.setattr(
        discovery, "find_streams", lambda _: own(find(60, lambda found: len(own(found)) == 2))
    )
    with Outlet(names[0], ["Cz", "Pz"], 250), Outlet(names[1], ["Lovelace"], 100, kind="Lovelace"):
        statuses, words = told(streams.check_streams())
    assert statuses == ["ok", "warning"]
    assert "Stream 1, on this computer, has 2 columns at 250 Hz, with 2 sites" in words


@pytest.fixture
def settings(tmp_path, monkeypatch):
    """A settings file that liblsl never sees: a malformed one would make it multicast."""

    def refuse():
        raise ZServerError("liblsl is kept out of this test.")

    monkeypatch.setattr(lsl, "library", refuse)
    monkeypatch.setenv("LSLAPICFG", str(tmp_path / "lovelace.cfg"))
    return tmp_path / "lovelace.cfg"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "cannot be read"),
        (b"[lab]\r\n# Lovelace\r\n", "line 2 is neither"),
        (b"[lab]\nKnownPeers =\n", "line 2 is neither"),
        (b"[lab]\nLovelace = 1\n\n[lab]\nLovelace = 2", "line 5 repeats"),
        (b"[multicast]\nResolveScope = machine ; Lovelace", "line 2 has a value"),
        (b"[multicast]\nInterfaces = {lovelace}", "line 2 has a value"),
        ("[lab]\nKnownPeers = {lovelace}".encode("utf-8-sig"), "byte order mark"),
    ],
)
def test_settings_that_liblsl_would_drop_are_a_problem_and_stop_the_search(content, cause, settings):
    if content:
        settings.write_bytes(content)
    statuses, words = told(lsl_settings.check_settings())
    assert statuses == ["problem"] and cause in words
    assert "because of LSL's settings" in told(streams.check_streams())[1]


def test_sound_settings_are_counted_and_not_quoted(settings):
    settings.write_bytes(b"; Ada's\n[lab]\nKnownPeers = {lovelace, 192.168.1.9}\nSessionID = Lovelace\n")
    statuses, words = told(lsl_settings.check_settings())
    assert statuses == ["ok", "warning"] and "2 known peers" in words


@contextmanager
def answering(body):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.end_headers()
            self.wfile.write(body)

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        thread = threading.Thread(target=server.handle_request, daemon=True)
        thread.start()
        yield server.server_port
        thread.join()


def test_the_port_is_free_or_zservers_or_another_programs(monkeypatch):
    monkeypatch.setattr(socket, "getfqdn", str)
    assert "is free" in told(port.check_port(free_port(), False))[1]
    with answering(b'{"status": "ok", "version": "0.1.0+lovelace"}') as number:
        assert told(port.check_port(number, False)) == (
            ["ok"],
            f"zserver 0.1.0 is running on port {number}. ",
        )
    with answering(b"<h1>Lovelace</h1>") as number:
        assert told(port.check_port(number, False))[0] == ["problem"]


def test_serial_ports_are_told_by_plain_names_only(monkeypatch):
    found = {"COM3": True, "/dev/cu.Lovelaces-AirPods": True, "/dev/ttyUSB0": False}
    listed = [ports.SerialPort(name, "Lovelace's Cyton", usable) for name, usable in found.items()]
    monkeypatch.setattr(ports, "serial_ports", lambda: listed)
    statuses, words = told(boards.check_serial_ports())
    assert statuses == ["ok", "warning"]
    assert "may use COM3 and port 2" in words and "may not use /dev/ttyUSB0" in words and "dialout" in words


def test_the_folder_is_judged_without_being_made(tmp_path, monkeypatch):
    Mount = namedtuple("Mount", "mountpoint fstype opts")
    mounts = [Mount(tmp_path.anchor, "ext4", "rw"), Mount(str(tmp_path), "cifs", "rw")]
    monkeypatch.setattr(psutil, "disk_partitions", lambda all: mounts)
    _, words = told(folder.check_folder(tmp_path / "OneDrive - Lovelace" / "data"))
    assert "will be made" in words and "synced" in words and "network drive" in words
    assert os.listdir(tmp_path) == []
    mounts.pop()
    _, words = told(folder.check_folder(tmp_path))
    assert "can be written" in words and "synced" not in words and "network drive" not in words
    (tmp_path / "lovelace").touch()
    assert told(folder.check_folder(tmp_path / "lovelace" / "data"))[0] == ["problem"]


def test_space_and_speed_have_limits():
    statuses, words = told(map(folder.judge_space, (200e6, 1650e6, 1e11)))
    assert statuses == ["problem", "warning", "ok"] and "about 10 h" in words
    assert told(computer.judge_speed(5700, times) for times in (0.9, 2, 30))[0] == statuses


def test_the_speed_is_that_of_all_the_scores():
    assert told(computer.check_speed())[1].startswith("5,700 scores from 19 channels of simulated EEG")
