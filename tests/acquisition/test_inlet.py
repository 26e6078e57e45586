"""The reader, the player and their commands, over real LSL."""

import json
import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import edfio
import numpy as np
import pytest

from tests.acquisition.senders import Listener, Sender, Shape, open_outlet
from tests.live import PATIENCE_S, unique_name, until
from zserver.acquisition import lsl, outlet
from zserver.acquisition.discovery import list_streams
from zserver.acquisition.simulator import SimulatedAmplifier
from zserver.sites import SITES

SHAPE = Shape(["C3", "C4"], stamps="counter")
NOISE_UV = np.random.default_rng(0).normal(0, 20, (2560, 2))


def test_a_killed_sender_is_reported_and_its_successor_read_with_its_own_layout():
    name = unique_name()
    with Listener(name) as listener:
        with Sender(name, SHAPE, NOISE_UV):
            listener.status("live")
        listener.status("lost")
        listener.forget()
        with Sender(name, Shape(["O1", "Pz"], 500, unit="volts"), NOISE_UV / 1e6):
            assert np.nanstd(listener.samples_uv(250)) == pytest.approx(20, rel=0.2)
    assert (listener.layouts[0].channels, listener.layouts[0].rate_hz) == (("O1", "Pz"), 500)
    assert listener.chunks[0][1].after_gap


def test_a_hung_sender_is_reported_silent_and_left_for_a_new_one():
    name = unique_name()
    with Sender(name, SHAPE, NOISE_UV) as hung, Listener(name) as listener:
        listener.status("live")
        hung.tamper = lambda *_: None
        listener.status("silent")
        with Sender(name, Shape(["Fz", "Cz"]), NOISE_UV):
            until(lambda: listener.layouts[-1].channels == ("Fz", "Cz"))


def test_a_stalled_reader_catches_up_with_the_present():
    name, stalls_s = unique_name(), [2.0]

    def stall(_):
        time.sleep(stalls_s.pop() if stalls_s else 0)

    with Sender(name, SHAPE, NOISE_UV), Listener(name, on_chunk=stall) as listener:
        until(lambda: len(listener.chunks) > 1)
    (_, before), (_, after) = listener.chunks[:2]
    assert after.after_gap
    assert after.times_s[0] - before.times_s[-1] > 2


def test_what_a_sender_sent_before_it_died_reaches_a_reader_that_was_stalled():
    name, may_go_on, sent_s = unique_name(), threading.Event(), []

    def fall_silent_after_a_second(samples, stamps_s):
        if len(sent_s) < SHAPE.rate_hz:
            sent_s.extend(stamps_s)
            return samples, stamps_s

    with (
        Sender(name, SHAPE, NOISE_UV) as sender,
        Listener(name, on_chunk=lambda _: may_go_on.wait(PATIENCE_S)) as listener,
    ):
        until(lambda: listener.chunks)
        sender.tamper = fall_silent_after_a_second
        connection = listener.reader._connection
        until(lambda: len(sent_s) >= SHAPE.rate_hz and any(sent_s[-1] in s for _, s in connection._rescued))
        sender.close()
        may_go_on.set()
        listener.status("lost")
    sender.check_whole(listener.arrived)
    assert sender.rows(listener.arrived[-1].times_s[-1]) == sender.rows(sent_s[-1])


def test_a_failing_callback_is_reported_and_does_not_end_the_reader():
    name, failures = unique_name(), [RuntimeError("bug")]

    def fail(_):
        if failures:
            raise failures.pop()

    with Sender(name, SHAPE, NOISE_UV), Listener(name, on_chunk=fail) as listener:
        assert "bug" in listener.status("lost")[1].message
        until(lambda: len(listener.chunks) > 1)


def test_the_unit_is_judged_again_once_flat_electrodes_give_signal():
    name = unique_name()
    with Sender(name, SHAPE, 0 * NOISE_UV) as sender, Listener(name) as listener:
        listener.status("live")
        sender.samples = NOISE_UV / 1e6
        until(lambda: listener.layouts[-1].unit == "V")
    assert listener.layouts[0].unit == "uV"


def test_a_missing_stream_says_what_to_check():
    with Listener(unique_name()) as listener:
        until(lambda: "No stream" in listener.reader.status.message)
    for advice in ("connector", "firewall", "the host's network", "KnownPeers"):
        assert advice in listener.reader.status.message


def test_eeg_is_chosen_over_companions_of_the_same_name():
    name = unique_name()
    motion = Sender(name, Shape(["X", "Y"], 52, kind="ACC"), NOISE_UV)
    with motion, Sender(name, SHAPE, NOISE_UV), Listener(name) as listener:
        listener.status("live")
    assert listener.layouts[0].channels == ("C3", "C4")


def test_a_stream_that_is_too_slow_is_refused():
    name = unique_name()
    with Sender(name, Shape(["C3", "C4"], 50), NOISE_UV), Listener(name) as listener:
        assert "`rate_hz`" in listener.status("refused")[1].message


def test_every_regular_numeric_stream_is_listed_whatever_its_type(cli):
    shapes = [Shape(17, kind="Data"), SHAPE, Shape(1, 0), Shape(1, 10, format="string")]
    outlets = {(name := unique_name()): open_outlet(name, shape) for shape in shapes}
    listed = {s["name"]: s for s in json.loads(cli("streams", "--json").stdout) if s["name"] in outlets}
    unlabelled, labelled = list(outlets)[:2]
    assert set(listed) == {unlabelled, labelled}
    assert "--channels" in listed[unlabelled]["problem"]
    assert (listed[labelled]["channels"], listed[labelled]["problem"]) == (["C3", "C4"], None)
    assert labelled in cli("streams").stdout


def test_an_outlet_closed_straight_after_a_push_still_delivers_it(monkeypatch):
    # Longer than in use, so that a busy machine has time too.
    monkeypatch.setattr(outlet, "_DRAIN_S", 2.0)
    pylsl, name = lsl.library(), unique_name()
    with ThreadPoolExecutor(1) as pool, outlet.Outlet(name, ["C3", "C4"], 512) as sender:
        inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name, timeout=60)[0], recover=False)
        inlet.open_stream(60)
        pulled = pool.submit(inlet.pull_chunk, 60, len(NOISE_UV))
        sender.push(NOISE_UV, 1 + np.arange(len(NOISE_UV)) / 512)
    np.testing.assert_array_equal(pulled.result()[0], np.float32(NOISE_UV))
    sender.push(NOISE_UV[:1], np.ones(1))


def test_play_sends_a_file_round_and_round_at_its_own_rate(tmp_path):
    ramp_uv = np.arange(200.0)
    signal = edfio.EdfSignal(ramp_uv, 200, label="EEG Cz-LE", physical_dimension="uV")
    edfio.Edf([signal]).write(tmp_path / "ramp.edf")
    name = unique_name()
    command = [sys.executable, "-m", "zserver", "play", tmp_path / "ramp.edf", "--name", name, "--loop"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as player:
        try:
            with Listener(name) as listener:
                listener.samples_uv(300)
        finally:
            player.terminate()
    assert (listener.layouts[0].channels, listener.layouts[0].reference) == (("Cz",), "linked-ears")
    values = np.concatenate([chunk.samples_uv[:, 0] for _, chunk in listener.chunks])
    times_s = np.concatenate([chunk.times_s for _, chunk in listener.chunks])
    assert np.array_equal(np.round(values[0] + 200 * (times_s - times_s[0])) % 200, np.round(values))
    assert all(chunk.times_s[-1] <= arrival_s + 0.005 for arrival_s, chunk in listener.chunks)


def test_the_simulated_amplifier_sends_all_sites_until_it_is_closed():
    name = unique_name()
    with SimulatedAmplifier(name), Listener(name) as listener:
        assert listener.samples_uv(64).shape[1] == len(SITES)
    assert (listener.layouts[0].channels, listener.layouts[0].warnings) == (SITES, ())
    assert name not in [stream["name"] for stream in list_streams()]


def test_a_stream_that_liblsl_cannot_open_is_listed_with_its_problem(monkeypatch):
    def fail(*_, **__):
        raise lsl.library().util.InternalError

    monkeypatch.setattr(lsl.library(), "StreamInlet", fail)
    with SimulatedAmplifier(name := unique_name()):
        (stream,) = until(lambda: [stream for stream in list_streams(0.1) if stream["name"] == name])
    assert "does not answer" in stream["problem"]


def test_without_liblsl_streams_say_how_to_get_it_and_files_still_work(cli, tmp_path, monkeypatch):
    (tmp_path / "liblsl.so").write_text("not a library")
    monkeypatch.setenv("PYLSL_LIB", str(tmp_path / "liblsl.so"))
    # Windows reports such a file as a library for another processor.
    remedy = "64-bit Python" if sys.platform == "win32" else "conda install"
    assert remedy in cli("streams", fails=True).stderr
    edfio.Edf([edfio.EdfSignal(NOISE_UV[:, 0], 256, label="Cz")]).write(tmp_path / "noise.edf")
    assert json.loads(cli("info", tmp_path / "noise.edf", "--json").stdout)["channels"] == ["Cz"]


def test_liblsl_accepts_the_loopback_settings():
    code = "from zserver.acquisition import lsl; lsl.confine_to_loopback(); lsl.library().protocol_version()"
    log = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stderr
    assert os.environ["LSLAPICFG"] == str(lsl.LOOPBACK_CONFIG)
    assert "onfiguration loaded" in log
    assert "ERR" not in log
