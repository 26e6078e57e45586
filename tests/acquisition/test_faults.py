"""EEG with injected faults, through real LSL and a real server to a WebSocket client.

The EEG is real where the recordings are present. The frozen server always gets simulated EEG.
"""

import itertools
import json
import signal
import time

import numpy as np
import pytest

from tests.acquisition.senders import Sender, Shape
from tests.live import serve, subscribe, unique_name
from tests.simulated import simulated_uv
from zserver.acquisition import lsl
from zserver.acquisition.chunk import Chunk
from zserver.acquisition.files import open_recording
from zserver.pipeline import Pipeline
from zserver.sessions.replay import Replay
from zserver.sessions.store import Store
from zserver.settings import Scoring
from zserver.sites import SITES

RATE_HZ = 128
#: Rewards any valid signal, so that only the fault can stop the reward.
PROTOCOL = 'select = ["abs_power/*/P4"]\nmethod = "percent"\npercent = 10\nthreshold = 4\n'
RECOVERY_S = 10
STOP_S = 0.5
#: A busy test machine can make any one message late, but a slow server is late each time.
ATTEMPTS = 8
#: A phase's Z follows the logarithm of its distance from 0° or 180°. This near either, float32 rounding
#: decides that distance, so two clean runs differ by over 0.1 Z. About 1 phase in 50,000 is so near.
ROUNDING_DEGREES = 0.001


class Rig:
    def __init__(self, name, server, feed, store):
        self._name, self.server, self._feed, self.store = name, server, feed, store
        self._ids = subscribe(feed, "*/*/P4", "*/*/*-P4")
        self.sender = self._samples_uv = None
        self.messages = []

    def play(self, channels, samples_uv):
        """Send this EEG from now on, unless it is being sent already."""
        if samples_uv is self._samples_uv:
            return
        if self.sender:
            self.sender.close()
        self._channels, self._samples_uv = list(channels), samples_uv
        pipeline = Pipeline(self._channels, RATE_HZ, Scoring(18, "closed", artifacts="fixed"))
        # The second time round stands for all later ones.
        twice_uv = np.tile(self._samples_uv, (2, 1))
        self._columns = pipeline.select(["*/*/P4", "*/*/*-P4"])
        z, value = [], []
        for part in np.array_split(twice_uv, 20):
            block = pipeline.process(Chunk(part, np.zeros(len(part))), values=True)
            z.append(block.z[:, self._columns.columns])
            value.append(block.value[:, self._columns.columns])
        self._clean_z, degrees = np.concatenate(z), np.abs(np.concatenate(value))
        is_phase = np.char.startswith(self._columns.ids, "phase/")
        self._is_rounding = is_phase & (np.minimum(degrees, 180 - degrees) < ROUNDING_DEGREES)
        self._start_s = lsl.clock()
        self.start_sender()

    def start_sender(self, channels=None):
        """Each sender takes up the recording where it would be by now, so that times identify samples."""
        channels = channels or self._channels
        samples_uv = self._samples_uv[:, [self._channels.index(name) for name in channels]]
        shape = Shape(channels, RATE_HZ, 4, stamps="counter")
        self.sender = Sender(self._name, shape, samples_uv, self._start_s)

    def listen(self, seconds, enough=lambda message: False):
        end_s = lsl.clock() + seconds
        while (left_s := end_s - lsl.clock()) > 0:
            try:
                message = json.loads(self._feed.recv(left_s)) | {"received": lsl.clock()}
            except TimeoutError:
                break
            self._ids = message.setdefault("ids", self._ids)
            self.messages.append(message)
            if enough(message):
                return message
        return None

    def listen_unbroken(self, seconds):
        """Listen until `seconds` have passed with no new gap, and return when they began.

        A test machine that stalls adds gaps of its own, from which scores must recover anew.
        """
        first_s = since_s = lsl.clock()
        while (left_s := since_s + seconds - lsl.clock()) > 0:
            assert since_s - first_s < 120, "the stream keeps breaking"
            self.listen(left_s)
            times_s = [m["t"] for m in self.messages if m["type"] == "frame" and m["t"] > first_s]
            since_s = max([since_s, *(b for a, b in itertools.pairwise(times_s) if b - a > 0.25)])
        return since_s

    def is_recovered(self, message):
        is_rewarded = message["type"] == "frame" and message["reward"]["on"]
        return is_rewarded and message["t"] > self._start_s and not self.strays(message)

    def frames(self):
        return [message for message in self.messages if message["type"] == "frame"]

    def seconds_to_stop(self, began_s):
        """From the last sample's being due, to the frame that repeats it to end its reward."""
        before = [frame for frame in self.frames() if frame["t"] <= began_s]
        is_withdrawn = len(before) > 1 and before[-1]["sample"] == before[-2]["sample"]
        return before[-1]["received"] - began_s if is_withdrawn and not before[-1]["reward"]["on"] else np.inf

    def strays(self, message):
        """The ids of a frame's scores that are not within 0.1 Z of the clean run's."""
        row = round((message["t"] - self._start_s) * RATE_HZ)
        row = min(row, len(self._samples_uv) + row % len(self._samples_uv))
        clean = dict(zip(self._columns.ids, self._clean_z[row], strict=True))
        wanted = np.array([clean[score] for score in message["ids"]])
        given = np.array(message["z"], dtype=float)
        close = np.isclose(given, wanted, atol=0.1, rtol=0, equal_nan=True)
        for column in np.flatnonzero(self._is_rounding[row]):
            if (score := self._columns.ids[column]) in message["ids"]:
                # It must still be far out, on the same side.
                index = message["ids"].index(score)
                close[index] |= given[index] * np.sign(wanted[index]) > 3
        return [message["ids"][index] for index in np.flatnonzero(~close)]

    def tamper(self, seconds, change):
        """Change the chunks of the next `seconds`. Returns the time of the first sample changed."""
        times_s = []

        def tamper(samples_uv, stamps_s):
            times_s.append(stamps_s[0])
            return (
                change(samples_uv, stamps_s) if stamps_s[0] - times_s[0] < seconds else (samples_uv, stamps_s)
            )

        self.sender.tamper = tamper
        self.listen(min(seconds, 2) + 0.2)
        return times_s[0]


@pytest.fixture(scope="module")
def simulated():
    return SITES, simulated_uv(60, RATE_HZ)


@pytest.fixture(scope="module")
def real_if_present(request):
    try:
        recording = open_recording(request.getfixturevalue("data") / "cohort" / "eegmat-01_closed.edf")
    except pytest.skip.Exception:
        return request.getfixturevalue("simulated")
    return recording.channels, recording.read()


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    folder, name = tmp_path_factory.mktemp("faults"), unique_name()
    (folder / "protocol.toml").write_text(PROTOCOL, encoding="utf-8")
    options = ("--stream", name, "--age", 18, "--eyes", "closed", "--protocol", folder / "protocol.toml")
    # Limits that are learned depend on all that came before, so no clean run could say what to withhold.
    with serve(folder, *options, "--artifacts", "fixed") as server, server.feed() as feed:
        rig = Rig(name, server, feed, Store(folder))
        try:
            yield rig
        finally:
            rig.sender.close()


@pytest.mark.skipif(not hasattr(signal, "SIGSTOP"), reason="this system cannot freeze a process")
def test_a_server_that_is_frozen_for_5_s_records_every_sample_and_rewards_none_late(rig, simulated):
    rig.play(*simulated)
    assert rig.listen(60, rig.is_recovered)
    person_id = rig.server.call("POST", "/v1/people", {"name": "Ada"})["id"]
    session_id = rig.server.call("POST", "/v1/session", {"person_id": person_id})["session"]["id"]
    started_s = lsl.clock()
    assert rig.listen(60, lambda message: message["type"] == "frame" and message["t"] > started_s)
    rig.server.process.send_signal(signal.SIGSTOP)
    try:
        began_s = lsl.clock()
        time.sleep(5)
    finally:
        ended_s = lsl.clock()
        rig.server.process.send_signal(signal.SIGCONT)
    assert rig.listen(60, lambda message: rig.is_recovered(message) and message["t"] > ended_s)
    rig.server.call("POST", "/v1/session/stop")
    # After a session, rewards come again once the norms are set anew.
    rig.server.call("PUT", "/v1/scoring", {"age": 18, "eyes": "closed", "artifacts": "fixed"})

    assert not [f for f in rig.frames() if f["reward"]["on"] and began_s + 0.5 < f["t"] < ended_s]
    recording = rig.store.recording(session_id)
    chunks = [stretch.chunk for stretch in recording.stretches()]
    rig.sender.check_whole(chunks)
    assert chunks[0].times_s[0] < began_s and ended_s < chunks[-1].times_s[-1]
    assert "gap" not in [event["kind"] for event in recording.events]
    assert Replay(rig.store, session_id).run()["identical"]


def killed(rig, channels=None):
    began_s = rig.sender.close()
    rig.listen(1)
    rig.start_sender(channels)
    return began_s


def restarted_with_other_channels(rig):
    return killed(rig, ["O2", "P4", "Cz", "P3", "Fp2", "Fp1"])


def silent(rig):
    return rig.tamper(1.5, lambda *_: None)


def lost_packets(rig):
    lose = itertools.cycle([True] + [False] * 7)
    return rig.tamper(1, lambda x, t: None if next(lose) else (x, t))


def nan(rig):
    return rig.tamper(1, lambda x, t: (x * np.nan, t))


def spike(rig):
    return rig.tamper(0.01, lambda x, t: (x + np.array([[700_000], [0], [0], [0]]), t))


def clock_jump(rig):
    return rig.tamper(np.inf, lambda x, t: (x, t - 3600))


FAULTS = [killed, silent, lost_packets, nan, spike, restarted_with_other_channels, clock_jump]
ENDING_THE_STREAM = killed, silent, restarted_with_other_channels


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_earns_no_reward_and_scores_recover(rig, real_if_present, fault, record_property):
    rig.play(*real_if_present)
    stops_s = []
    for _ in range(ATTEMPTS):
        assert rig.listen(60, rig.is_recovered)
        # The last two frames stay, since the fault may begin before another comes.
        rig.messages = rig.frames()[-2:]
        began_s = fault(rig)
        ended_s = lsl.clock()
        stops_s.append(rig.seconds_to_stop(began_s))
        if fault not in ENDING_THE_STREAM or stops_s[-1] < STOP_S:
            break
    else:
        pytest.fail(f"the reward stopped after {np.round(stops_s, 2)} s")
    steady_s = rig.listen_unbroken(RECOVERY_S + 2)

    frames = rig.frames()
    assert not [frame for frame in frames if frame["reward"]["on"] and began_s < frame["t"] < ended_s]
    stopped = next(frame for frame in frames if not frame["reward"]["on"])
    if fault in ENDING_THE_STREAM:
        states = [message["state"] for message in rig.messages if message["type"] == "status"]
        assert "waiting" in states
    recovered_s = max(frame["t"] for frame in frames if rig.strays(frame)) - steady_s
    late = [frame for frame in frames if frame["t"] > steady_s + RECOVERY_S]
    strays = [score for frame in late for score in rig.strays(frame)]
    # Coherence averages over the missed seconds, and its Z is steep near zero: a few values take longer.
    assert all(score.startswith("coherence/") for score in strays)
    assert len(strays) < 0.002 * sum(len(frame["z"]) for frame in late)
    assert any(frame["reward"]["on"] for frame in frames if frame["t"] > ended_s)
    record_property("stopped_s", round(float(stopped["received"] - began_s), 2))
    record_property("recovered_s", round(float(recovered_s), 1))
    record_property("stalled_s", round(float(steady_s - ended_s), 1))
