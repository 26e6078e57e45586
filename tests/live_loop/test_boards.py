"""Sessions through BrainFlow's real drivers: a Cyton on a pseudo-terminal, and the playback board."""

import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import psutil
import pytest
from scipy.signal import resample_poly

from tests.cyton import OFFSETS_UV, RATE_HZ, UV_PER_COUNT, Cyton
from tests.live import PATIENCE_S, until
from zserver import InputOptions, Protocol, Scoring, ZServerError
from zserver.acquisition import lsl
from zserver.acquisition.boards.catalogue import BOARDS
from zserver.acquisition.boards.choice import BoardChoice
from zserver.acquisition.boards.driver import Request
from zserver.acquisition.boards.process import DriverProcess
from zserver.acquisition.boards.reader import BoardReader
from zserver.acquisition.files import open_recording
from zserver.acquisition.source import Receiver
from zserver.doctor.boards import check_brainflow
from zserver.doctor.run import Check, run_check
from zserver.live.loop import LiveLoop
from zserver.sessions.plan import Plan
from zserver.sessions.replay import Replay
from zserver.sessions.store import Store

needs_terminal = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no pseudo-terminals")

#: Not BrainFlow's guess, which has Fp1 first and O1 seventh.
WIRING = ("O1", "O2", "P3", "P4", "C3", "C4", "Cz", "Pz")
DAISY_WIRING = (*WIRING, "Fp1", "Fp2", "F3", "F4", "T3", "T4", "T5", "T6")
IMPEDANCE_KOHM = [3, 5, 8, 12, 20, 50, 200, 900]
#: Rewards any valid signal, as soon as its fastest band has settled.
PROTOCOL = Protocol(select=("abs_power/beta/O1",), method="percent", threshold=50)


@pytest.fixture(scope="module")
def head_uv(resting_edf):
    """(samples, DAISY_WIRING) at the Cyton's rate."""
    recording = open_recording(resting_edf)
    columns = [recording.channels.index(site) for site in DAISY_WIRING]
    return resample_poly(recording.read()[:, columns], RATE_HZ, round(recording.rate_hz))


def rows_sent(received_uv, sent_uv):
    """The sent row of each one received, whose microvolts must be those to half a count. NaN rows give -1."""
    received_uv = received_uv - np.resize(OFFSETS_UV, sent_uv.shape[1])
    present = np.flatnonzero(np.isfinite(received_uv).all(axis=1))
    rows, row = np.full(len(received_uv), -1), 0
    for index in present:
        if np.abs(sent_uv[row] - received_uv[index]).max() > UV_PER_COUNT:
            row = np.abs(sent_uv - received_uv[index]).max(axis=1).argmin()
        rows[index], row = row, (row + 1) % len(sent_uv)
    assert np.abs(received_uv[present] - sent_uv[rows[present]]).max() < 0.501 * UV_PER_COUNT
    return rows


def check_in_place(rows):
    """Every lost sample has left a row of NaN, so that the others keep their times."""
    (present,) = np.nonzero(rows >= 0)
    assert len(set(rows[present] - present)) == 1


class Rig:
    """Its own listener."""

    wants_values = wants_traces = wants_details = False

    def __init__(self, store, cyton):
        self.store, self.cyton, self.live = store, cyton, LiveLoop(store, PROTOCOL)
        #: For each frame: the packet that the board had got to, and whether it rewards.
        self.frames = []
        self.live.listen(self)

    def post_update(self, update, is_last=False):
        self.frames.append((self.cyton.position, bool(update.block.rewards.on[-1])))

    def post_change(self):
        pass

    def wait_for_reward(self):
        since = self.cyton.position
        until(lambda: self.frames and self.frames[-1][0] > since and self.frames[-1][1], "a reward")

    def wait_for_trouble(self):
        until(lambda: self.live.status()["state"] == "waiting")
        until(lambda: not self.frames[-1][1], "the reward's end")

    @contextmanager
    def session(self):
        """Yields a list, which afterwards has the runs of samples between gaps. It must replay exactly."""
        self.live.start_session(self.store.person_named("Ada")["id"], Plan())
        session_id, runs = self.live.status()["session"]["id"], []
        self.wait_for_reward()
        yield runs
        assert self.live.status()["session"]["phase"] != "finished"
        self.live.stop_session()
        assert Replay(self.store, session_id).run()["identical"]
        self.recording, pieces = self.store.recording(session_id), [[]]
        for record in self.recording.records():
            if isinstance(record, dict) and record["kind"] == "gap":
                pieces.append([])
            elif hasattr(record, "chunk"):
                pieces[-1].append(record.chunk.samples_uv)
        runs += [np.concatenate(run) for run in pieces if run]


@pytest.fixture(scope="module")
def rig(tmp_path_factory, head_uv):
    folder = tmp_path_factory.mktemp("cyton")
    with Cyton(folder / "dongle", head_uv[:, :8], IMPEDANCE_KOHM) as cyton:
        rig = Rig(Store(folder / "data"), cyton)
        options = InputOptions(WIRING, reference="linked-ears")
        reader = BoardReader(BoardChoice(BOARDS["cyton"], options, str(cyton.port)))
        rig.live.set_up(reader, Scoring(20, "closed"))
        rig.wait_for_reward()
        yield rig
        rig.live.close()


@needs_terminal
def test_the_microvolts_are_those_sent_and_lost_packets_earn_no_reward(rig, head_uv):
    cyton = rig.cyton
    with rig.session() as runs:
        # One alone, ten over the counter's wrap, then one in eight for two seconds.
        first = cyton.position + 50
        wrap = first + 300 - (first + 300 - cyton._started[1]) % 256
        lost = {first, *range(wrap - 5, wrap + 5), *range(first + 400, first + 900, 8)}
        cyton.is_lost = lost.__contains__
        until(lambda: cyton.position > max(lost))
        rig.wait_for_reward()
        assert "Samples were lost" in " ".join(rig.live.status()["warnings"])
    assert rig.recording.channels == WIRING and rig.recording.rate_hz == RATE_HZ
    (run,) = runs
    rows = rows_sent(run, head_uv[:, :8])
    check_in_place(rows)
    sent = rows[0] + np.arange(len(rows))
    assert set(sent[rows < 0]) == {position % len(head_uv) for position in lost}
    # A reward is given at the last sample that has come, and each stretch has both.
    rewarded, row = [], 0
    for stretch in rig.recording.stretches():
        row += len(stretch.chunk.times_s)
        if len(stretch.rewards) and stretch.rewards["on"][-1]:
            rewarded.append(sent[row - 1])
    since_loss = np.subtract.outer(rewarded, sorted(lost))
    assert since_loss.min() < 0 and since_loss[since_loss >= 0].min() > RATE_HZ / 2


@needs_terminal
def test_the_session_goes_on_after_unplugging_and_after_a_crash_of_the_driver(rig, head_uv):
    with rig.session() as runs:
        rig.cyton.unplug()
        rig.wait_for_trouble()
        until(lambda: "There is no serial port" in rig.live.status()["message"])
        rig.cyton.plug_in()
        rig.wait_for_reward()

        (driver,) = (one for one in psutil.Process().children() if "boards.driver" in " ".join(one.cmdline()))
        driver.send_signal(11)
        rig.wait_for_trouble()
        rig.wait_for_reward()
    assert len(runs) == 3
    for run in runs:
        rows = rows_sent(run, head_uv[:, :8])
        assert rows.min() >= 0 and (np.diff(rows) % len(head_uv) == 1).all()


@needs_terminal
def test_impedance_is_measured_between_sessions_and_leaves_no_test_current(rig):
    rig.live.start_session(rig.store.person_named("Ada")["id"], Plan())
    with pytest.raises(ZServerError, match="A session is running"):
        rig.live.measure_impedance()
    rig.live.stop_session()

    def impedance():
        return rig.live.status()["stream"]["board"]["impedance"]

    rig.live.measure_impedance()
    assert impedance() == {"state": "measuring"}
    until(lambda: rig.cyton.tested)
    assert rig.live.status()["state"] == "waiting" and not rig.frames[-1][1]
    until(lambda: impedance()["state"] != "measuring")
    assert impedance()["kohm"] == pytest.approx(dict(zip(WIRING, IMPEDANCE_KOHM, strict=True)), abs=0.5)
    until(lambda: rig.live.status()["state"] == "scoring")
    assert not rig.cyton.tested


@contextmanager
def received(choice):
    """A list that fills with the chunks of this board."""
    chunks, reader = [], BoardReader(choice)
    reader.start(Receiver(lambda layout: None, chunks.append, lambda status: None, chunks.append))
    try:
        yield chunks
    finally:
        reader.stop()


def samples_of(chunks):
    return np.concatenate([chunk.samples_uv for chunk in chunks]) if chunks else []


@needs_terminal
def test_a_daisy_sample_that_lacks_either_half_is_a_hole(tmp_path, head_uv):
    lost = {20, 41, 700, 741, 780, 781}
    with Cyton(tmp_path / "dongle", head_uv[::2]) as cyton:
        cyton.is_lost = lost.__contains__
        choice = BoardChoice(BOARDS["cyton-daisy"], InputOptions(DAISY_WIRING), str(cyton.port))
        with received(choice) as chunks:
            until(lambda: len(samples_of(list(chunks))) > 450)
    rows = rows_sent(samples_of(chunks), head_uv[::2])
    check_in_place(rows)
    assert set(np.flatnonzero(rows < 0)) == {position // 2 for position in lost}


def test_a_muse_file_plays_back_with_its_lost_packet_found(tmp_path, head_uv):
    """Twelve samples come at once, under one count of 16 bits."""
    count, packets = 50 * 12, np.repeat(np.arange(65500, 65550), 12)
    table = np.zeros((count, 8))
    table[:, 0], table[:, 1:5] = packets % 65536, head_uv[:count, :4]
    table[:, 6] = 1.7e9 + (packets - 65500) * 12 / 256
    np.savetxt(tmp_path / "muse.csv", table[packets != 65540], "%.6f", "\t")
    began_s = lsl.clock()
    with received(BoardChoice(BOARDS["muse-2"], board_file=tmp_path / "muse.csv")) as chunks:
        until(lambda: len(samples_of(list(chunks))) >= count)
    expected_uv = np.where((packets == 65540)[:, None], np.nan, table[:, 1:5])
    np.testing.assert_allclose(samples_of(chunks)[:count], expected_uv, atol=1e-6)
    assert began_s < chunks[0].times_s[0] < chunks[-1].times_s[-1] < lsl.clock() + 0.1


def test_a_driver_that_lacks_the_visual_cpp_runtime_says_so(tmp_path, monkeypatch):
    error = "Could not find module 'C:/brainflow/lib/BoardController.dll' (or one of its dependencies)."
    (tmp_path / "brainflow.py").write_text(f"raise FileNotFoundError({error!r})", encoding="utf-8")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    reader = BoardReader(BoardChoice(BOARDS["synthetic"]))
    reader.start(Receiver(print, print, lambda status: None))
    try:
        until(lambda: reader.status.state == "lost")
    finally:
        reader.stop()
    assert "Visual C++" in reader.status.message


def test_the_driver_of_an_isolated_server_ignores_pythonpath_too(tmp_path, monkeypatch):
    (tmp_path / "numpy.py").write_text("raise ImportError('that of another program')", encoding="utf-8")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    program = (
        "from zserver.acquisition.boards.process import DriverProcess, Request\n"
        "with DriverProcess(Request('SYNTHETIC_BOARD', {})) as driver:\n"
        "    while not driver.pull(): pass"
    )
    subprocess.run([sys.executable, "-I", "-c", program], check=True, timeout=PATIENCE_S)


def test_boards_load_with_a_setuptools_that_has_no_pkg_resources(tmp_path, monkeypatch):
    (tmp_path / "pkg_resources.py").write_text("raise ModuleNotFoundError('pkg_resources')", encoding="utf-8")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.syspath_prepend(tmp_path)
    with DriverProcess(Request("SYNTHETIC_BOARD", {})) as driver:
        assert until(driver.pull).eeg.shape[1] == 16
    ((_, finding),) = run_check(Check("BrainFlow", check_brainflow))
    assert finding.text.endswith("loads.")
