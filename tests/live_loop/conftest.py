"""The live loop, driven directly: the test is both its source and its listener."""

import math
from itertools import islice

import pytest

from zserver import InputOptions, Protocol
from zserver.acquisition.layout import decide_layout
from zserver.acquisition.simulator import RATE_HZ
from zserver.acquisition.source import StreamStatus
from zserver.acquisition.trainee import LearningTrainee
from zserver.live import loop
from zserver.live.loop import LiveLoop
from zserver.sessions.store import Store
from zserver.sites import SITES


class Bench:
    name, options = "By hand", InputOptions()
    wants_values = wants_traces = wants_details = True

    def __init__(self):
        self.status, self.updates, self.previews = StreamStatus("searching", ""), [], []
        self.sent_uv = []
        self._chunks = LearningTrainee().chunks()

    def start(self, receiver):
        self._receiver = receiver

    def stop(self):
        self._receiver = None

    def connect(self, channels):
        self._columns = [SITES.index(name) for name in channels]
        self._receiver.on_layout(decide_layout(channels, rate_hz=RATE_HZ, reference="linked-ears"))
        self.become("live")

    def become(self, state):
        self.status = StreamStatus(state, state)
        self._receiver.on_status(self.status)

    def send(self, seconds, after_gap=False):
        """Returns the blocks that the listener got."""
        self.updates = []
        for chunk in islice(self._chunks, 8 * seconds):
            self.sent_uv.append(chunk.samples_uv[:, self._columns])
            self._receiver.on_chunk(chunk._replace(samples_uv=self.sent_uv[-1], after_gap=after_gap))
            after_gap = False
        return [update.block for update in self.updates]

    def send_late(self, seconds):
        for chunk in islice(self._chunks, 8 * seconds):
            self.sent_uv.append(chunk.samples_uv[:, self._columns])
            self._receiver.on_unscored(chunk._replace(samples_uv=self.sent_uv[-1]))

    def post_update(self, update, is_last=False):
        self.updates.append(update)

    def post_preview(self, channels, signal):
        self.previews.append(channels)

    def post_change(self):
        pass


@pytest.fixture
def store(tmp_path):
    return Store(tmp_path)


@pytest.fixture
def bench():
    return Bench()


@pytest.fixture
def live(store, bench, monkeypatch):
    # Chunks that are sent by hand have no real time, so a busy machine must not make them stale.
    monkeypatch.setattr(loop, "STALE_S", math.inf)
    live = LiveLoop(store, Protocol(method="percent", threshold=50))
    live.listen(bench)
    live.choose_source(bench)
    yield live
    live.close()
