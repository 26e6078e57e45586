"""`python -m zserver.bench.relay NAME PORT`: the floor for transport.

It answers each LSL sample with a frame the size of zserver's, and computes and records nothing.
"""

import asyncio
import struct
import sys
import threading
from collections.abc import Callable

from websockets.asyncio.server import ServerConnection, broadcast, serve

from zserver.acquisition import lsl

#: The fields of a binary frame that the measurement reads: `sample` and `t`.
SAMPLE_AND_TIME = struct.Struct("<8xQd")
_REST = bytes(24 + 4 * 5700)


def _read(name: str, send: Callable[[bytes], object]) -> None:
    pylsl = lsl.library()
    inlet, count = pylsl.StreamInlet(pylsl.resolve_byprop("name", name, timeout=60)[0]), 0
    while True:
        for stamp in inlet.pull_chunk(timeout=1, min_samples=1, as_numpy=True)[1]:
            count += 1
            send(SAMPLE_AND_TIME.pack(count, stamp) + _REST)


async def _relay(name: str, port: int) -> None:
    loop = asyncio.get_running_loop()
    async with serve(ServerConnection.wait_closed, "127.0.0.1", port, compression=None) as server:

        def send(frame: bytes) -> None:
            loop.call_soon_threadsafe(lambda: broadcast(server.connections, frame))

        threading.Thread(target=_read, args=(name, send), daemon=True).start()
        await server.serve_forever()


if __name__ == "__main__":
    lsl.confine_to_loopback()
    asyncio.run(_relay(sys.argv[1], int(sys.argv[2])))
