"""Peak memory of `zserver score` on an hour of 64 simulated channels at 1,000 Hz, in a temporary BDF file.

Run: python benchmarks/file_memory.py
"""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import edfio
import numpy as np
import psutil

from zserver.sites import SITES

RATE_HZ, PIECE_S, HOUR_S = 1000, 60, 3600
MORE_SITES = [f"{row}{place}" for row in ("AF", "FC", "CP", "PO", "FFC") for place in "z12345678"]


def write_hour(path: Path) -> None:
    """One minute of noise, repeated, so that making the file takes little memory too."""
    noise_uv = np.random.default_rng(0).normal(0, 20, (64, PIECE_S * RATE_HZ))
    signals = [
        edfio.BdfSignal(values, RATE_HZ, label=name, physical_dimension="uV")
        for name, values in zip([*SITES, *MORE_SITES], noise_uv, strict=True)
    ]
    minute = edfio.Bdf(signals).to_bytes()
    header_bytes = 256 * (len(signals) + 1)
    with path.open("wb") as file:
        file.write(minute[:236] + f"{HOUR_S:<8}".encode() + minute[244:header_bytes])
        for _ in range(HOUR_S // PIECE_S):
            file.write(minute[header_bytes:])


def peak_bytes(command: list[str]) -> int:
    process, peak = psutil.Popen(command), 0
    while process.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, process.memory_info().rss)
        time.sleep(0.01)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return peak


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        recording, scores = Path(folder) / "hour.bdf", Path(folder) / "scores.npz"
        write_hour(recording)
        command = [sys.executable, "-m", "zserver", "score", str(recording), "--out", str(scores)]
        peak = peak_bytes([*command, "--age", "30", "--eyes", "closed"])
        sizes = (f"{size / 1e6:.0f} MB" for size in (recording.stat().st_size, scores.stat().st_size, peak))
        print("Recording {}, scores {}, peak resident memory {}".format(*sizes))


if __name__ == "__main__":
    main()
