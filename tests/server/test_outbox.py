import asyncio

import pytest

from zserver.server.frames import due_rows
from zserver.server.outbox import MAX_WAIT_S, Outbox


def drain(outbox):
    async def read():
        outbox.put("end", "end")
        messages = []
        while (message := await outbox.get()) != "end":
            messages.append(message)
        return messages

    return asyncio.run(read())


def test_a_burst_is_delivered_whole():
    outbox = Outbox(clock=lambda: 0)
    for sample in range(256):
        outbox.put("frame", str(sample))
    assert drain(outbox) == [str(sample) for sample in range(256)]


def test_a_stalled_client_keeps_the_newest_of_each_kind_and_costs_no_encoding():
    now_s, encoded = 0, []
    outbox = Outbox(clock=lambda: now_s)
    outbox.put("subscribed", "ids")
    for sample in range(1000):
        now_s = sample * MAX_WAIT_S / 64
        outbox.put("frame", lambda sample=sample: encoded.append(sample) or str(sample))
    assert drain(outbox) == ["ids", "999"]
    assert encoded == [999]


def test_an_idle_client_is_sent_to_at_once_and_a_full_socket_loses_and_repeats_nothing():
    async def run():
        outbox, sent, has_room = Outbox(clock=lambda: 0), [], asyncio.Event()

        async def send(message):
            await has_room.wait()
            sent.append(message)

        has_room.set()
        delivering = asyncio.create_task(outbox.deliver(send))
        await asyncio.sleep(0)
        outbox.put("frame", lambda: "0")
        assert sent == ["0"]
        has_room.clear()
        outbox.put("frame", "1")
        await asyncio.sleep(0)
        has_room.set()
        outbox.put("frame", "2")
        assert sent == ["0"]
        await asyncio.sleep(0.01)
        delivering.cancel()
        return sent

    assert asyncio.run(run()) == ["0", "1", "2"]


@pytest.mark.parametrize("rate", [0.5, 1, 30, 32, 100, 128, 1000])
@pytest.mark.parametrize("size", [1, 7, 64])
def test_the_rate_is_kept_whatever_the_chunk_size(rate, size):
    starts = range(0, 14 * 128, size)
    sent = [first + row for first in starts for row in due_rows(first, size, rate / 128)]
    assert len(sent) == 14 * min(rate, 128)
    assert sent == list(due_rows(0, 14 * 128, rate / 128))
