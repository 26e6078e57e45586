"""The system, its memory, and whether it keeps up with the EEG."""

import importlib
import importlib.metadata
import itertools
import os
import platform
import re
import struct
import time
from collections.abc import Iterator

from zserver.doctor.findings import Finding, failure, version_number
from zserver.version import __version__

LIBRARIES = ("numpy", "scipy", "numba", "llvmlite", "mne", "pylsl", "fastapi", "uvicorn", "typer")
#: Below this, the server, a browser and a report do not fit beside each other.
LEAST_MEMORY_GB = 3.5
#: As multiples of real time. The feed, the recording and the browser need the rest of the processor.
SLOWEST, COMFORTABLE = 1.5, 4.0
#: The signal that is timed, after as much again for the filters to settle. It comes in pieces, as if live.
TIMED_S, PIECES_PER_S = 5, 32

SPEED_SKIPPED = Finding(
    "warning", "Not measured, so as not to disturb the recording that is running.", "Check again afterwards."
)


def check_system() -> Iterator[Finding]:
    machine = platform.machine().lower()
    processor = (
        machine if re.fullmatch(r"(x86|amd|arm|aarch|i\d86)[\d_vl]*", machine) else "an unusual processor"
    )
    python = f"Python {version_number(platform.python_version())} ({8 * struct.calcsize('P')}-bit)"
    yield Finding("ok", f"zserver {__version__}, {python}, {_system()} on {processor}.")
    yield Finding("ok", ", ".join(f"{name} {_installed(name)}" for name in LIBRARIES) + ".")

    import psutil

    memory = psutil.virtual_memory()
    total_gb, free_gb = memory.total / 2**30, memory.available / 2**30
    text = f"{os.cpu_count()} processor threads, and {total_gb:.1f} GB of memory with {free_gb:.1f} GB free."
    if total_gb < LEAST_MEMORY_GB:
        yield Finding("warning", text, "Close other programs, and make no reports during a session.")
    else:
        yield Finding("ok", text)


def check_speed() -> Iterator[Finding]:
    for name in ("numpy", "scipy.signal", "numba"):
        try:
            importlib.import_module(name)
        except Exception as error:
            yield failure(f"Nothing can be scored, because the library {name} did not load", error)
            return
    yield judge_speed(*_time_pipeline())


def judge_speed(n_scores: int, times_real: float) -> Finding:
    text = f"{n_scores:,} scores from 19 channels of simulated EEG run at {times_real:.1f} times real time."
    if times_real >= COMFORTABLE:
        return Finding("ok", text)
    remedy = "Plug in the charger and turn off power saving. Or train with fewer channels."
    return Finding("warning" if times_real >= SLOWEST else "problem", text, remedy)


def _time_pipeline() -> tuple[int, float]:
    import numpy as np

    from zserver.acquisition import simulator
    from zserver.acquisition.chunk import Chunk
    from zserver.feedback.protocol import load_protocol
    from zserver.pipeline import Pipeline
    from zserver.settings import Scoring
    from zserver.sites import SITES

    scoring = Scoring(simulator.AGE, simulator.EYES)
    pipeline = Pipeline(SITES, simulator.RATE_HZ, scoring, load_protocol("all-scores"))
    seconds = simulator.simulate(excess=0)

    def take_turn() -> float:
        pieces = [
            Chunk(second.samples_uv[rows], second.times_s[rows])
            for second in itertools.islice(seconds, TIMED_S)
            for rows in np.split(np.arange(simulator.RATE_HZ), PIECES_PER_S)
        ]
        # The processor's time and not the clock's, since a check gives way to all other programs.
        began_s = time.process_time()
        for piece in pieces:
            pipeline.process(piece)
        return time.process_time() - began_s

    take_turn()
    # Windows counts that time in steps of 1/64 s.
    return len(pipeline.select(["*"])[0]), TIMED_S / max(take_turn(), 1 / 64)


def _system() -> str:
    match platform.system():
        case "Windows":
            return f"Windows {version_number(platform.version())}"
        case "Darwin":
            return f"macOS {version_number(platform.mac_ver()[0])}"
        case "Linux":
            glibc = version_number(platform.libc_ver()[1])
            return f"Linux {version_number(platform.release())} (glibc {glibc})"
    return "an unusual system"


def _installed(name: str) -> str:
    try:
        return version_number(importlib.metadata.version(name))
    except importlib.metadata.PackageNotFoundError:
        return "missing"
