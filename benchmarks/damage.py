"""What a session's recording loses when one byte is flipped, or a block of 4,096 bytes is zeroed.

Run: python benchmarks/damage.py [EEG_FILE]. Without a file, the EEG is simulated.
It tries 100 random bytes, every byte of the preamble and of each frame's head, and every block.
"""

import struct
import sys
import tempfile
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from zserver import Chunk, Protocol, Scoring, ZServerError, open_recording
from zserver.acquisition.simulator import RATE_HZ, simulate
from zserver.sessions.journal import PREAMBLE, Event
from zserver.sessions.plan import Plan
from zserver.sessions.recording import SessionRecording
from zserver.sessions.session import Session
from zserver.sessions.store import Store
from zserver.sites import SITES

SECONDS, BLOCK_BYTES = 12, 4096
HEAD = struct.Struct("<cII")


def record(store: Store, file: str | None) -> Path:
    """Two rounds and a rest, with a marker, a change of protocol and 2 s that were not scored."""
    channels, rate_hz, chunks = SITES, RATE_HZ, simulate()
    if file:
        eeg = open_recording(file)
        channels, rate_hz, chunks = eeg.channels, eeg.rate_hz, eeg.chunks(seconds=1)
    person_id, plan = store.add_person("Somebody")["id"], Plan(rounds=2, round_s=5, rest_s=1)
    session = Session(store, person_id, channels, rate_hz, Scoring(20, "closed"), Protocol(), plan)
    session.start()
    for second, (samples_uv, times_s, _) in enumerate(islice(chunks, SECONDS)):
        keep = session.record_unscored if second in (7, 8) else session.process
        keep(Chunk(samples_uv, times_s, after_gap=second == 9))
        if second == 3:
            session.marker("A marker")
            session.set_protocol(Protocol(upper=1.5))
    session.stop()
    session.wait()
    return store.journal_path(session.id)


def head_bytes(content: bytes) -> Iterator[int]:
    yield from range(start := len(PREAMBLE))
    while start < len(content):
        yield from range(start, start + HEAD.size)
        start += HEAD.size + HEAD.unpack_from(content, start)[1]


def recorded(recording: SessionRecording) -> list[Event]:
    return [event for event in recording.events if "number" in event]


def report(title: str, path: Path, changes: Iterable[tuple[int, bytes]]) -> None:
    whole, intact = path.read_bytes(), SessionRecording(path)
    true_uv, events = intact.samples(), recorded(intact)
    opening = len(PREAMBLE) + HEAD.size + HEAD.unpack_from(whole, len(PREAMBLE))[1]
    losses_s, refused, without_events = [], 0, 0
    for place, new in changes:
        path.write_bytes((whole[:place] + new + whole[place + len(new) :])[: len(whole)])
        try:
            recording = SessionRecording(path)
        except ZServerError as error:
            assert place < opening and path.name in str(error), place
            refused += 1
            continue
        samples_uv = recording.samples()
        kept = ~np.isnan(samples_uv[:, 0])
        assert np.array_equal(samples_uv[kept], true_uv[: len(kept)][kept]), place
        losses_s.append((len(true_uv) - kept.sum()) / intact.rate_hz)
        without_events += recorded(recording) != events
    path.write_bytes(whole)
    print(
        f"{title}: {len(losses_s)} read, losing at most {max(losses_s):.2f} s, and an event in "
        f"{without_events}; {refused} refused for the opening record"
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path, random = record(Store(folder), next(iter(sys.argv[1:]), None)), np.random.default_rng(0)
        whole = path.read_bytes()
        places = {"Random bytes": random.integers(len(whole), size=100), "Heads": head_bytes(whole)}
        for title, own in places.items():
            report(title, path, ((at, bytes([whole[at] ^ random.integers(1, 256)])) for at in own))
        report("Blocks", path, ((at, bytes(BLOCK_BYTES)) for at in range(0, len(whole), BLOCK_BYTES)))


if __name__ == "__main__":
    main()
