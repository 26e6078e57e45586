"""Peak memory of each export of a long session: 19 simulated channels at 500 Hz, in a temporary folder.

Run: python benchmarks/export_memory.py [HOURS [EXPORT ...]]. Ten hours need 8 GB of disk.
"""

import sys
import tempfile
import time
from itertools import islice
from pathlib import Path

import numpy as np
from file_memory import peak_bytes
from scipy.signal import resample_poly

from zserver.acquisition.chunk import Chunk
from zserver.acquisition.simulator import RATE_HZ as SIMULATED_HZ
from zserver.acquisition.simulator import simulate
from zserver.feedback.protocol import Protocol
from zserver.sessions.journal import PREAMBLE, Stretch, encode
from zserver.sessions.session import Session
from zserver.sessions.store import Store
from zserver.settings import Scoring
from zserver.sites import SITES

RATE_HZ, PIECE_S = 500, 60
#: As much as the recorder finds waiting each time in a live session.
RECORD_ROWS = 50


def long_session(store: Store, minutes: int) -> str:
    """One minute is trained, and its samples and rewards are repeated, to spare scoring them all."""
    simulated_uv = np.concatenate([chunk.samples_uv for chunk in islice(simulate(), PIECE_S)])
    samples_uv = resample_poly(simulated_uv, RATE_HZ, int(SIMULATED_HZ)).astype(np.float32)
    protocol = Protocol(select="abs_power/*", method="percent", reward_rate=60)
    person_id = store.add_person("Simulated")["id"]
    session = Session(store, person_id, SITES, RATE_HZ, Scoring(20, "closed"), protocol)
    session.start()
    session.process(Chunk(samples_uv, np.arange(len(samples_uv)) / RATE_HZ))
    session.stop()
    session.wait()

    recording = store.recording(session.id)
    (*opening, stop), rewards = recording.events, recording.rewards()
    with recording.path.open("wb") as file:
        file.write(PREAMBLE + encode(opening))
        for first in range(0, minutes * len(samples_uv), len(samples_uv)):
            later = rewards.copy()
            later["row"] += first
            minute = Stretch(Chunk(samples_uv, (first + np.arange(len(samples_uv))) / RATE_HZ), later)
            file.writelines(encode([piece]) for piece in minute.pieces(first, RECORD_ROWS))
        file.write(encode([stop | {key: stop[key] * minutes for key in ("row", "sample", "time_s")}]))
    return session.id


def main() -> None:
    hours = float(sys.argv[1]) if sys.argv[1:] else 10
    with tempfile.TemporaryDirectory() as folder:
        store = Store(Path(folder) / "data")
        session_id = long_session(store, round(hours * 60))
        print(f"{hours:g} h, recording {store.journal_path(session_id).stat().st_size / 1e6:.0f} MB")
        session, person = ["sessions", "export", session_id], ["sessions", "export-person", "Simulated"]
        commands = {
            **{f"eeg.{suffix}": session for suffix in ("edf", "bdf", "csv", "json", "md")},
            "rewards.csv": [*session, "--table", "rewards"],
            "person.zip": person,
            "bids.zip": [*person, "--bids"],
            "backup.zip": ["backup"],
        }
        for name in sys.argv[2:] or commands:
            out, began_s = Path(folder) / name, time.monotonic()
            options = ["--out", str(out), "--data-dir", str(store.folder)]
            peak = peak_bytes([sys.executable, "-m", "zserver", *commands[name], *options])
            figures = f"{out.stat().st_size / 1e6:.0f} MB in {time.monotonic() - began_s:.0f} s"
            print(f"{name}: {figures}, peak resident memory {peak / 1e6:.0f} MB", flush=True)
            out.unlink()


if __name__ == "__main__":
    main()
