"""From an LSL push to a WebSocket client, with sender, server and client in processes of their own."""

import asyncio
import json
import secrets
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from websockets.asyncio.client import ClientConnection, connect

from zserver.acquisition import lsl
from zserver.bench.common import SCORING, percentiles
from zserver.bench.relay import SAMPLE_AND_TIME
from zserver.errors import ZServerError

DISPLAYS, DISPLAY_RATE = 50, 32
#: Long enough to compile the engine on a first run.
_PATIENCE_S = 180
#: Frames of a new connection that are not counted.
_LEAD_IN_S = 0.5


class Peer(NamedTuple):
    process: "subprocess.Popen[bytes]"
    url: str


class Arrivals(NamedTuple):
    samples: list[int]
    latency_ms: list[float]


@contextmanager
def _running(
    module: str, *arguments: object, tree: Path | None = None
) -> Iterator["subprocess.Popen[bytes]"]:
    command = [sys.executable, "-m", module, *map(str, arguments)]
    with subprocess.Popen(command, cwd=tree, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


def _free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


@contextmanager
def sending() -> Iterator[str]:
    """A simulated amplifier on this machine only. Yields its stream's name once it can be found."""
    lsl.confine_to_loopback()
    name = f"Simulated benchmark {secrets.token_hex(4)}"
    with _running("zserver.bench.sender", name):
        if not lsl.library().resolve_byprop("name", name, timeout=_PATIENCE_S):
            raise ZServerError(
                "The benchmark's LSL stream was not found. Check the firewall's rules for loopback."
            )
        yield name


@contextmanager
def serving(stream: str, tree: Path | None = None) -> Iterator[Peer]:
    """A server that scores the stream and records a session. `tree` is the source of another release."""
    port = _free_port()
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        flags = {"--stream": stream, "--port": port, "--data-dir": folder, "--person": "Simulated"}
        flags |= {"--age": SCORING.age, "--eyes": SCORING.eyes}
        with _running("zserver", "serve", *chain(*flags.items()), tree=tree) as process:
            yield Peer(process, f"ws://127.0.0.1:{port}/v1/feed")


@contextmanager
def relaying(stream: str) -> Iterator[Peer]:
    port = _free_port()
    with _running("zserver.bench.relay", stream, port) as process:
        yield Peer(process, f"ws://127.0.0.1:{port}")


async def subscribe(peer: Peer, select: Sequence[str], rate: int, **options: object) -> ClientConnection:
    deadline = time.monotonic() + _PATIENCE_S
    while peer.process.poll() is None and time.monotonic() < deadline:
        try:
            feed = await connect(
                peer.url, compression=None, proxy=None, ping_interval=None, close_timeout=0.2
            )
        except OSError:
            await asyncio.sleep(0.02)
        else:
            request = {"type": "subscribe", "select": select, "rate": rate, "encoding": "binary"}
            await feed.send(json.dumps(request | options))
            return feed
    raise ZServerError("The benchmark's server did not start. Run `zserver demo` to see why.")


async def listen(peer: Peer, seconds: float, select: Sequence[str] = ("*",), rate: int = 128) -> Arrivals:
    """The frames of `seconds` after a lead-in. With no seconds, it returns at the first frame."""
    arrivals, start_s = Arrivals([], []), None
    async with await subscribe(peer, select, rate) as feed, asyncio.timeout(seconds + _PATIENCE_S):
        async for message in feed:
            now_s = lsl.clock()
            if isinstance(message, bytes):
                start_s = start_s or now_s + _LEAD_IN_S * bool(seconds)
                if now_s >= start_s + seconds:
                    break
                if now_s >= start_s:
                    sample, stamp_s = SAMPLE_AND_TIME.unpack_from(message)
                    arrivals.samples.append(sample)
                    arrivals.latency_ms.append(1000 * (now_s - stamp_s))
    return arrivals


def samples_lost(arrivals: Arrivals) -> int:
    return int(np.sum(np.maximum(np.diff(arrivals.samples) - 1, 0)))


async def _crowd(server: Peer, seconds: float) -> dict[str, Any]:
    async with await subscribe(server, ["*"], 128) as deaf:
        deaf.transport.pause_reading()
        displays = (listen(server, seconds, [], DISPLAY_RATE) for _ in range(DISPLAYS))
        witness, *heard = await asyncio.gather(listen(server, seconds, []), *displays)
    return {
        "displays": DISPLAYS,
        "frames_per_s": min(len(each.samples) for each in heard) / seconds,
        "samples_lost": samples_lost(witness),
        "ms": percentiles(np.concatenate([each.latency_ms for each in heard])),
    }


def measure_transport(seconds: float) -> dict[str, Any]:
    """All scores in binary while recording, in turns with the bare relay; a crowd; and the start-up time."""
    latency_ms: dict[str, list[float]] = {"zserver": [], "relay": []}
    starts_s, turns = [], 3
    with sending() as stream:
        for turn in range(turns):
            # One at a time, since each would otherwise wait behind the other for a core.
            for name, start in (("zserver", serving), ("relay", relaying)):
                began_s = time.perf_counter()
                with start(stream) as peer:
                    asyncio.run(listen(peer, 0))
                    if name == "zserver":
                        starts_s.append(time.perf_counter() - began_s)
                    # Until the filters settle, the reward rule has no work to do.
                    time.sleep(3)
                    latency_ms[name] += asyncio.run(listen(peer, seconds / turns)).latency_ms
                    if name == "zserver" and turn == turns - 1:
                        crowd = asyncio.run(_crowd(peer, seconds))
    ms = {name: percentiles(values) for name, values in latency_ms.items()}
    return {
        "ms": ms,
        "over_relay": {rank: ms["zserver"][rank] / ms["relay"][rank] for rank in ms["relay"]},
        "crowd": crowd,
        "start_to_first_frame_s": float(np.median(starts_s)),
    }
