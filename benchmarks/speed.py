"""This tree's speed beside release 1's, in turns: `python -m benchmarks.speed RECORDING [PART...]`.

The recording has the 19 sites at 128 Hz with open eyes, and lasts 150 s or more. The parts are pipeline,
score and server. Release 1 is taken from this repository's history. All traffic stays on loopback.
"""

import asyncio
import contextlib
import io
import json
import os
import subprocess
import sys
import tempfile
import time
import zipfile
from collections import defaultdict
from pathlib import Path
from statistics import median

import edfio
import numpy as np
import psutil

from zserver import open_recording
from zserver.bands import MAIN_BANDS
from zserver.bench.common import percentiles
from zserver.bench.transport import Peer, listen, relaying, sending, serving, subscribe
from zserver.cli.output import print_table

RELEASE_1 = "b5ce6e80815023e5467c3c5330da714d360df948"
ROOT = Path(__file__).parent.parent

#: By name: the protocol's scores, the samples in a chunk, and the options given to `Pipeline.process`.
CASES = {
    "5,700 scores, blocks, reuse": (["abs_power/*"], 128, ["reuse"]),
    "5,700 scores, single samples, reuse": (["abs_power/*"], 1, ["reuse"]),
    "5,700 scores, blocks": (["abs_power/*"], 128, []),
    "5,700 scores, single samples": (["abs_power/*"], 1, []),
    "All 5,700 in the protocol, blocks, reuse": (["*"], 128, ["reuse"]),
    "All 5,700 in the protocol, single samples, reuse": (["*"], 1, ["reuse"]),
    "Only a protocol's 40, blocks, reuse": (["abs_power/*/[CP][34]"], 128, ["only", "reuse"]),
}
#: What the console's Live page and the display subscribe to.
MAPS = [f"{measure}/{band.name}/*" for measure in ("abs_power", "coherence") for band in MAIN_BANDS]
CONSOLE = {"select": MAPS, "rate": 16, "traces": True, "details": True}
DISPLAY = {"select": [], "rate": 128, "encoding": "json"}


def show(title: str, figures: dict[str, list[list[float]]], digits: int = 2) -> None:
    """Each row has release 1's turns and this tree's. The ratio is the median of the turns' ratios."""
    rows = (
        (name, f"{median(old):.{digits}f}", f"{median(new):.{digits}f}", f"{median(np.divide(old, new)):.2f}")
        for name, (old, new) in figures.items()
    )
    print_table([title, "Release 1", "This tree", "Ratio"], rows)


def time_pipeline(trees: list[Path], recording: Path, turns: int = 21) -> None:
    command = [sys.executable, str(Path(__file__).with_name("speed_turns.py")), str(recording), "open"]
    figures: dict[str, list[list[float]]] = {name: [[], []] for name in CASES}
    with contextlib.ExitStack() as stack:
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        workers = [
            stack.enter_context(
                subprocess.Popen(command, env=os.environ | {"PYTHONPATH": str(tree)}, **pipes)
            )
            for tree in trees
        ]
        for _ in range(turns):
            for name, case in CASES.items():
                for worker, taken in zip(workers, figures[name], strict=True):
                    print(json.dumps(case), file=worker.stdin, flush=True)
                    taken.append(float(worker.stdout.readline()))
    show("Mean µs a sample", figures)


def time_score(trees: list[Path], recording: Path, folder: Path, turns: int = 7) -> None:
    """The whole command, start-up included, on the recording repeated for an hour."""
    opened = open_recording(recording)
    hour_uv = np.resize(opened.read(), (round(3600 * opened.rate_hz), len(opened.channels)))
    signals = [
        edfio.EdfSignal(values, opened.rate_hz, label=name, physical_dimension="uV")
        for name, values in zip(opened.channels, hour_uv.T, strict=True)
    ]
    edfio.Edf(signals).write(folder / "hour.edf")
    command = [sys.executable, "-m", "zserver", "score", folder / "hour.edf", "--out", folder / "hour.npz"]
    command += ["--every", "1280", "--age", "24", "--eyes", "open"]
    seconds: list[list[float]] = [[], []]
    for _ in range(1 + turns):
        for tree, taken in zip(trees, seconds, strict=True):
            start_s = time.perf_counter()
            subprocess.run(command, cwd=tree, check=True, capture_output=True)
            taken.append(time.perf_counter() - start_s)
    # The first turn may have compiled.
    show("Seconds", {"score --every 1280, an hour": [taken[1:] for taken in seconds]})


async def busy_percent(server: Peer, seconds: float) -> float:
    """Of one core, while a console and a display listen."""

    async def read(request: dict) -> None:
        async with await subscribe(server, **request) as feed:
            async for _ in feed:
                pass

    readers, process = (
        [asyncio.create_task(read(page)) for page in (CONSOLE, DISPLAY)],
        psutil.Process(server.process.pid),
    )
    await asyncio.sleep(1)
    process.cpu_percent()
    await asyncio.sleep(seconds)
    percent = process.cpu_percent()
    for reader in readers:
        assert reader.cancel(), "A page lost its connection."
    return percent


def time_server(trees: list[Path], turns: int = 5, seconds: float = 6) -> None:
    """On simulated EEG, sent sample by sample, while a session is recorded."""
    latency_ms, percents, relay_percents = defaultdict(list), [[], []], []
    with sending() as stream:
        for _ in range(turns):
            for name, tree, taken in zip(("Release 1", "This tree"), trees, percents, strict=True):
                with serving(stream, tree) as server:
                    asyncio.run(listen(server, 4))
                    latency_ms[name] += asyncio.run(listen(server, seconds)).latency_ms
                    taken.append(asyncio.run(busy_percent(server, seconds)))
            with relaying(stream) as relay:
                asyncio.run(listen(relay, 0))
                (relay_process := psutil.Process(relay.process.pid)).cpu_percent()
                latency_ms["Bare relay"] += asyncio.run(listen(relay, seconds)).latency_ms
                relay_percents.append(relay_process.cpu_percent())
    ms = {name: percentiles(values) for name, values in latency_ms.items()}
    rows = (
        (name, *(f"{own[rank]:.2f} ({own[rank] / ms['Bare relay'][rank]:.2f})" for rank in ("p50", "p99")))
        for name, own in ms.items()
    )
    print_table(["LSL push to client, ms (over the relay)", "p50", "p99"], rows)
    show("% of a core", {"One console and one display": percents}, digits=1)
    print(f"The bare relay, with one client: {median(relay_percents):.1f} %")


def main(recording: Path, parts: list[str]) -> None:
    archive = subprocess.run(
        ["git", "archive", "--format=zip", RELEASE_1], cwd=ROOT, check=True, capture_output=True
    )
    # Each tree keeps its bytecode, as an installed one does.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    trees = [ROOT / "benchmarks" / "results" / "release-1", ROOT]
    if not trees[0].exists():
        zipfile.ZipFile(io.BytesIO(archive.stdout)).extractall(trees[0])
    if "pipeline" in parts:
        time_pipeline(trees, recording)
    if "score" in parts:
        with tempfile.TemporaryDirectory() as folder:
            time_score(trees, recording, Path(folder))
    if "server" in parts:
        time_server(trees)


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve(), sys.argv[2:] or ["pipeline", "score", "server"])
