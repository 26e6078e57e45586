"""Real LSL outlets that behave like amplifiers' connectors, and a reader that keeps what it is given."""

import threading
import time
from dataclasses import dataclass

import numpy as np

from tests.live import unique_name, until
from zserver.acquisition import lsl
from zserver.acquisition.inlet import StreamReader
from zserver.acquisition.outlet import drain
from zserver.acquisition.source import Receiver
from zserver.settings import InputOptions


@dataclass(frozen=True)
class Shape:
    """What a connector declares, and how it sends."""

    #: One "label" or "label|type|unit" per column; or a count, for a stream with no description.
    columns: list[str] | int
    rate_hz: float = 256
    chunk: int = 8
    kind: str = "EEG"
    channel_kind: str = "EEG"
    unit: str = "microvolts"
    format: str = "float32"
    label_tag: str = "label"
    wrapper: bool = True
    reference: str = ""
    #: "push" leaves the stamps to LSL; "counter", "unix" and "since start" follow the sample count.
    stamps: str = "push"

    @property
    def width(self):
        return self.columns if isinstance(self.columns, int) else len(self.columns)


def open_outlet(name, shape):
    pylsl = lsl.library()
    info = pylsl.StreamInfo(name, shape.kind, shape.width, shape.rate_hz, shape.format, unique_name())
    if not isinstance(shape.columns, int):
        parent = info.desc().append_child("channels") if shape.wrapper else info.desc()
        for column in shape.columns:
            given = column.split("|")
            texts = given + ["", shape.channel_kind, shape.unit][len(given) :]
            channel = parent.append_child("channel")
            for tag, text in zip((shape.label_tag, "type", "unit"), texts, strict=True):
                channel.append_child_value(tag, text)
    if shape.reference:
        info.desc().append_child("reference").append_child_value("label", shape.reference)
    return pylsl.StreamOutlet(info, max_buffered=10)


class Sender:
    """Sends `samples` round and round in real time: row k is due at `start_s` + k / rate.

    `tamper(samples, stamps)` may change each chunk, or return None to lose it.
    """

    def __init__(self, name, shape, samples, start_s=None):
        self.shape, self.samples = shape, samples
        self.start_s = lsl.clock() if start_s is None else start_s
        self.tamper = None
        self._outlet = open_outlet(name, shape)
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def _run(self):
        shape = self.shape
        shift_s = {"unix": time.time() - lsl.clock(), "since start": 1 - self.start_s}.get(shape.stamps, 0)
        rows = int((lsl.clock() - self.start_s) * shape.rate_hz) + np.arange(shape.chunk)
        while not self._stop.wait(max(0, self.start_s + rows[-1] / shape.rate_hz - lsl.clock())):
            chunk = self.samples[rows % len(self.samples)], self.start_s + rows / shape.rate_hz + shift_s
            if chunk := self.tamper(*chunk) if self.tamper else chunk:
                self._outlet.push_chunk(chunk[0], 0.0 if shape.stamps == "push" else chunk[1].tolist())
            rows += shape.chunk

    def rows(self, times_s):
        """The numbers of the samples that were due at these times."""
        return np.round((np.asarray(times_s) - self.start_s) * self.shape.rate_hz).astype(int)

    def check_whole(self, chunks):
        """These must be a run of what was sent: each sample once, in order, and at its own time."""
        samples_uv, times_s = (np.concatenate([chunk[part] for chunk in chunks]) for part in (0, 1))
        rows = self.rows(times_s)
        assert set(np.diff(rows)) == {1}
        np.testing.assert_array_equal(samples_uv, np.float32(self.samples[rows % len(self.samples)]))

    def close(self):
        """Returns the time at which sending stopped."""
        self._stop.set()
        self._thread.join()
        stopped_s = lsl.clock()
        if self._outlet:
            drain(self._outlet)
        self._outlet = None
        return stopped_s

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()


class Listener:
    def __init__(self, name, options=None, on_chunk=None):
        self.layouts, self.chunks, self.statuses = [], [], []
        #: The chunks that were scored and those that were not, in the order of their coming.
        self.arrived = []

        def keep(chunk):
            self.chunks.append((lsl.clock(), chunk))
            self.arrived.append(chunk)
            if on_chunk:
                on_chunk(chunk)

        def check(layout):
            layout.require_sites()
            self.layouts.append(layout)

        self.reader = StreamReader(name, options or InputOptions())
        self._receiver = Receiver(
            check, keep, lambda status: self.statuses.append((lsl.clock(), status)), self.arrived.append
        )

    def status(self, state):
        """The first time and status in this state, when it comes."""
        return until(lambda: next((item for item in self.statuses if item[1].state == state), None))

    def samples_uv(self, count):
        until(lambda: sum(len(chunk.times_s) for _, chunk in self.chunks) >= count)
        return np.concatenate([chunk.samples_uv for _, chunk in self.chunks])

    def forget(self):
        for kept in (self.layouts, self.chunks, self.statuses, self.arrived):
            kept.clear()

    def __enter__(self):
        self.reader.start(self._receiver)
        return self

    def __exit__(self, *_):
        self.reader.stop()
