"""Real EEG with injected faults, through real LSL and a real server to a WebSocket client."""

import itertools
import json

import numpy as np
import pytest

from tests.acquisition.senders import Sender, Shape
from tests.live import serve, subscribe, unique_name
from zserver.acquisition import lsl
from zserver.acquisition.chunk import Chunk
from zserver.acquisition.files import open_recording
from zserver.pipeline import Pipeline
from zserver.settings import Scoring

RATE_HZ = 128
#: Rewards any valid signal, so that only the fault can stop the reward.
PROTOCOL = 'select = ["abs_power/*/P4"]\nmethod = "percent"\npercent = 10\nthreshold = 4\n'
RECOVERY_S = 10


class Rig:
    def __init__(self, name, recording, feed):
        self._name, self._feed = name, feed
        self._channels, self._samples_uv = list(recording.channels), recording.read()
        pipeline = Pipeline(self._channels, RATE_HZ, Scoring(18, "closed"))
        # The recording goes round twice, in case the machine is slow.
        twice_uv = np.tile(self._samples_uv, (2, 1))
        self._columns = pipeline.select(["*/*/P4", "*/*/*-P4"])
        self._clean_z = np.concatenate(
            [
                pipeline.process(Chunk(part, np.zeros(len(part)))).z[:, self._columns.columns]
                for part in np.array_split(twice_uv, 20)
            ]
        )
        self._ids = subscribe(feed, "*/*/P4", "*/*/*-P4")
        self._start_s = lsl.clock()
        self.messages = []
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
            self.messages.append(message)
            if message["type"] == "subscribed":
                self._ids = message["ids"]
            if enough(message):
                return message
        return None

    def is_recovered(self, message):
        return message["type"] == "frame" and message["reward"]["on"] and self.is_like_clean(message)

    def is_like_clean(self, message):
        """Whether a frame gives the scores that the clean run gives, each within 0.1 Z."""
        row = round((message["t"] - self._start_s) * RATE_HZ)
        clean = dict(zip(self._columns.ids, self._clean_z[row], strict=True))
        wanted = np.array([clean[score] for score in self._ids])
        return np.allclose(np.array(message["z"], dtype=float), wanted, atol=0.1, rtol=0, equal_nan=True)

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
def rig(data, tmp_path_factory):
    folder, name = tmp_path_factory.mktemp("faults"), unique_name()
    (folder / "protocol.toml").write_text(PROTOCOL, encoding="utf-8")
    options = ("--stream", name, "--age", 18, "--eyes", "closed", "--protocol", folder / "protocol.toml")
    with serve(folder, *options) as server, server.feed() as feed:
        rig = Rig(name, open_recording(data / "cohort" / "eegmat-01_closed.edf"), feed)
        try:
            yield rig
        finally:
            rig.sender.close()


def killed(rig, channels=None):
    rig.sender.close()
    began_s = lsl.clock()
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


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_earns_no_reward_and_scores_recover(rig, fault, record_property):
    assert rig.listen(60, rig.is_recovered)
    rig.messages.clear()
    began_s = fault(rig)
    ended_s = lsl.clock()
    recovered = rig.listen(RECOVERY_S, rig.is_recovered)

    assert recovered
    frames = [message for message in rig.messages if message["type"] == "frame"]
    assert not [frame for frame in frames if frame["reward"]["on"] and began_s < frame["t"] < ended_s]
    stopped = next(frame for frame in frames if not frame["reward"]["on"])
    assert stopped["received"] - began_s < 0.5
    if fault in (killed, silent, restarted_with_other_channels):
        states = [message["state"] for message in rig.messages if message["type"] == "status"]
        assert "waiting" in states
    rig.messages.clear()
    rig.listen(0.5)
    assert all(rig.is_like_clean(message) for message in rig.messages if message["type"] == "frame")
    record_property("stopped_s", round(stopped["received"] - began_s, 2))
    record_property("recovered_s", round(recovered["received"] - ended_s, 1))
