"""The timed half of `speed.py`. It runs on either release, so it uses the public interface alone.

Each line that it reads names a case, which it answers with the microseconds that a sample took.
"""

import functools
import inspect
import json
import sys
import time

import numpy as np

import zserver

#: The first seconds, in which the filters settle and the person's artifacts are learned, are not timed.
LEAD_IN_S, TIMED_S = 30, 120


@functools.cache
def chunks_of(recording: zserver.Recording, rows: int) -> list[zserver.Chunk]:
    samples_uv = recording.read()
    times_s = np.arange(len(samples_uv)) / recording.rate_hz
    return [
        zserver.Chunk(samples_uv[i : i + rows], times_s[i : i + rows]) for i in range(0, len(times_s), rows)
    ]


def time_case(
    recording: zserver.Recording, eyes: str, select: list[str], rows: int, asks: list[str]
) -> float:
    """`asks` may hold "only", for the protocol's scores alone, and "reuse". Release 1 has neither."""
    scoring, protocol = zserver.Scoring(24, eyes), zserver.Protocol(select=select)
    pipeline = zserver.Pipeline(recording.channels, recording.rate_hz, scoring, protocol)
    known = inspect.signature(pipeline.process).parameters
    options = {"only": pipeline.select(select), "reuse": True}
    options = {name: options[name] for name in asks if name in known}
    chunks = chunks_of(recording, rows)
    first, end = (round(seconds * recording.rate_hz / rows) for seconds in (LEAD_IN_S, LEAD_IN_S + TIMED_S))
    for chunk in chunks[:first]:
        pipeline.process(chunk, **options)
    first_sample, start_s = pipeline.sample, time.perf_counter()
    for chunk in chunks[first:end]:
        pipeline.process(chunk, **options)
    return 1e6 * (time.perf_counter() - start_s) / (pipeline.sample - first_sample)


if __name__ == "__main__":
    opened = zserver.open_recording(sys.argv[1])
    for line in sys.stdin:
        print(time_case(opened, sys.argv[2], *json.loads(line)), flush=True)
