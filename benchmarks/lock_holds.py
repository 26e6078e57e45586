"""How long each kind of change keeps the samples waiting: python benchmarks/lock_holds.py

The live loop is driven by hand with simulated EEG, and the lock under which chunks are scored is timed.
Each figure is the longest hold during a change and the second of EEG after it, in the thread's own
processor time and on the clock. Set NUMBA_CACHE_DIR to an empty folder to include compiling.
"""

import tempfile
import threading
import time
from itertools import islice
from pathlib import Path

from zserver import InputOptions, Protocol, Scoring, load_protocol
from zserver.acquisition.layout import decide_layout
from zserver.acquisition.simulator import RATE_HZ
from zserver.acquisition.source import Receiver, StreamStatus
from zserver.acquisition.trainee import LearningTrainee
from zserver.live.loop import LiveLoop
from zserver.sessions.plan import Plan
from zserver.sessions.store import Store
from zserver.sites import SITES


class TimedLock:
    def __init__(self) -> None:
        self._lock, self.holds_s = threading.Lock(), []

    def __enter__(self) -> None:
        self._lock.acquire()
        self._since_s = time.thread_time(), time.perf_counter()

    def __exit__(self, *_: object) -> None:
        self.holds_s.append((time.thread_time() - self._since_s[0], time.perf_counter() - self._since_s[1]))
        self._lock.release()


class ByHand:
    name, options, status = "By hand", InputOptions(), StreamStatus("live", "")

    def start(self, receiver: Receiver) -> None:
        self.receiver = receiver

    def stop(self) -> None:
        pass


with tempfile.TemporaryDirectory() as folder:
    store, source, chunks = Store(Path(folder)), ByHand(), LearningTrainee().chunks()
    live, person_id = LiveLoop(store, Protocol()), store.add_person("Ada")["id"]
    live._scorer._chunk_lock = lock = TimedLock()
    live.set_up(source, Scoring(20, "closed"))
    source.receiver.on_layout(decide_layout(SITES, rate_hz=RATE_HZ, reference="linked-ears"))
    changes = {
        "No change": lambda: None,
        "First source score": lambda: live.select(["source_power/theta/BA40R"]),
        "First source pair": lambda: live.select(["source_coherence/alpha/BA9L-BA40R"]),
        "First amplitudes": lambda: live.select(["amplitude/*/*"]),
        "Start a session": lambda: live.start_session(person_id, Plan()),
        "Protocol of sources": lambda: live.set_protocol(Protocol(select=("source_power/theta/*",))),
        "Protocol of all 5,700 scores": lambda: live.set_protocol(Protocol(select=("*",))),
        "Guided protocol": lambda: live.set_protocol(Protocol(method="guided")),
        "Protocol of rules": lambda: live.set_protocol(load_protocol("smr-with-inhibits")),
        "Every source score": lambda: live.select(["source_*"]),
        "Another age": lambda: live.set_scoring(Scoring(24, "closed")),
        "Another montage": lambda: live.set_scoring(Scoring(24, "closed", montage="average")),
        "Another filter": lambda: live.set_scoring(Scoring(24, "closed", filter="low-delay")),
        "Status": live.status,
        "Note, pause, resume": lambda: (live.add_note("A note"), live.pause(), live.resume()),
        "Stop the session": live.stop_session,
    }
    print(f"{'Longest hold, ms':30} {'processor':>9} {'clock':>9}")
    for name, change in changes.items():
        lock.holds_s.clear()
        change()
        for chunk in islice(chunks, 8):
            source.receiver.on_chunk(chunk)
        processor_s, clock_s = map(max, zip(*lock.holds_s, strict=True))
        print(f"{name:30} {1000 * processor_s:9.1f} {1000 * clock_s:9.1f}")
    live.close()
