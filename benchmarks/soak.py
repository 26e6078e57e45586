"""An hour in real time, recording, with all scores sent: `python benchmarks/soak.py [MINUTES]`."""

import asyncio
import sys

import psutil

from zserver.bench.common import percentiles
from zserver.bench.transport import listen, samples_lost, sending, serving

if __name__ == "__main__":
    minutes = int(sys.argv[1]) if len(sys.argv) > 1 else 60
    print("minute  p50 ms  p99 ms  lost  memory MB")
    with sending() as stream, serving(stream) as server:
        for minute in range(1, minutes + 1):
            arrivals = asyncio.run(listen(server, 60))
            ms, memory_mb = (
                percentiles(arrivals.latency_ms),
                psutil.Process(server.process.pid).memory_info().rss / 1e6,
            )
            print(
                f"{minute:6} {ms['p50']:7.2f} {ms['p99']:7.2f} {samples_lost(arrivals):5} {memory_mb:10.1f}",
                flush=True,
            )
