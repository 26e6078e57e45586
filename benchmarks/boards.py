"""How soon the reward stops and returns when a board fails: real EEG through a mock Cyton to the feed.

python -m benchmarks.boards RECORDING
"""

import json
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path

import psutil
from scipy.signal import resample_poly

from tests import live
from tests.cyton import RATE_HZ, Cyton
from zserver import open_recording

WIRING = ("O1", "O2", "P3", "P4", "C3", "C4", "Cz", "Pz")
#: Rewards whenever all of these scores are valid.
PROTOCOL = 'select = ["abs_power/*/P4", "abs_power/*/C4"]\nmethod = "percent"\nthreshold = 50\n'
RUNS = 3


def main(path: str) -> None:
    recording = open_recording(path)
    samples_uv = recording.read()[:, [recording.channels.index(site) for site in WIRING]]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "protocol.toml").write_text(PROTOCOL, encoding="utf-8")
        flags = ["--board", "cyton", "--serial-port", folder / "dongle", "--channels", ",".join(WIRING)]
        flags += ["--reference", "linked-ears", "--age", 24, "--eyes", "open", "--person", "Mock"]
        with (
            Cyton(folder / "dongle", resample_poly(samples_uv, RATE_HZ, round(recording.rate_hz))) as cyton,
            live.serve(folder / "data", *flags, "--protocol", folder / "protocol.toml") as server,
            server.feed() as feed,
        ):
            live.subscribe(feed)
            rewarded, unrewarded = threading.Event(), threading.Event()

            def follow() -> None:
                for message in map(json.loads, feed):
                    if message["type"] == "frame":
                        is_on = message["reward"]["on"]
                        (rewarded if is_on else unrewarded).set()
                        (unrewarded if is_on else rewarded).clear()

            threading.Thread(target=follow, daemon=True).start()
            measure(cyton, psutil.Process(server.process.pid), rewarded, unrewarded)
            print("Sessions:", len(server.call("GET", "/v1/sessions")))


def measure(cyton: Cyton, server: psutil.Process, on: threading.Event, off: threading.Event) -> None:
    def driver() -> psutil.Process:
        return next(one for one in server.children() if "boards.driver" in " ".join(one.cmdline()))

    def lose(seconds: float) -> None:
        first = cyton.position + 1
        cyton.is_lost = range(first, first + round(seconds * RATE_HZ)).__contains__

    def nothing() -> None:
        pass

    # How each fault begins, how long it lasts, and how it ends.
    faults: dict[str, tuple[Callable[[], object], float, Callable[[], object]]] = {
        "One packet lost": (lambda: lose(1 / RATE_HZ), 0, nothing),
        "Out of range for 2 s": (lambda: lose(2), 2, nothing),
        "Unplugged for 5 s": (cyton.unplug, 5, cyton.plug_in),
        "BrainFlow crashes": (lambda: driver().send_signal(signal.SIGSEGV), 0, nothing),
        "BrainFlow hangs": (lambda: driver().suspend(), 0, nothing),
    }
    print("| Fault | The reward stops after, s | And is back after its end, s |\n|---|---|---|")
    for name, (begin, lasts_s, end) in faults.items():
        stops_s, returns_s = [], []
        for _ in range(RUNS):
            assert on.wait(live.PATIENCE_S)
            began_s = time.monotonic()
            begin()
            assert off.wait(live.PATIENCE_S)
            stops_s.append(time.monotonic() - began_s)
            time.sleep(max(0, lasts_s - stops_s[-1]))
            end()
            assert on.wait(live.PATIENCE_S)
            returns_s.append(time.monotonic() - began_s - lasts_s)
        spans = f"{min(stops_s):.2f} to {max(stops_s):.2f} | {min(returns_s):.1f} to {max(returns_s):.1f}"
        print(f"| {name} | {spans} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
