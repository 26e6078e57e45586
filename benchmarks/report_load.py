"""The feed's latency while the same server writes reports: `python benchmarks/report_load.py RECORDING`."""

import asyncio
import sys
import time
from pathlib import Path

import httpx

from zserver.bench.common import SCORING, percentiles
from zserver.bench.transport import Arrivals, Peer, listen, samples_lost, sending, serving

SECONDS = 60


def write_reports(server: Peer, recording: Path) -> int:
    """Upload and assess the recording over and over, and count the reports."""
    url, end_s = server.url.replace("ws:", "http:").removesuffix("/feed"), time.monotonic() + SECONDS
    scoring, reports = {"age": SCORING.age, "eyes": SCORING.eyes}, 0
    with httpx.Client(base_url=url, timeout=180, trust_env=False) as http:
        while time.monotonic() < end_s:
            upload = http.post("/recordings", params={"name": recording.name}, content=recording.read_bytes())
            request = {"recording": upload.raise_for_status().json()["id"], "scoring": scoring}
            http.post("/assessments", json=request).raise_for_status()
            reports += 1
    return reports


def show(name: str, arrivals: Arrivals) -> None:
    ms, worst_ms = percentiles(arrivals.latency_ms), max(arrivals.latency_ms)
    print(f"{name:12} {ms['p50']:7.2f} {ms['p99']:7.2f} {worst_ms:9.1f} {samples_lost(arrivals):5}")


async def main(server: Peer, recording: Path) -> None:
    print("load          p50 ms  p99 ms  worst ms  lost")
    show("none", await listen(server, SECONDS))
    arrivals, reports = await asyncio.gather(
        listen(server, SECONDS), asyncio.to_thread(write_reports, server, recording)
    )
    show(f"{reports} reports", arrivals)


if __name__ == "__main__":
    with sending() as stream, serving(stream) as server:
        asyncio.run(main(server, Path(sys.argv[1])))
