"""A live stream's counter shows the losses that its smooth time stamps hide."""

import numpy as np
import pytest

from tests.acquisition.senders import Listener, Sender, Shape
from tests.live import unique_name, until
from zserver.acquisition.counters import CounterWatch

RATE_HZ = 256
SENT = np.arange(200, 4000)


@pytest.mark.parametrize("pull", [1, 50])
@pytest.mark.parametrize(
    "counts",
    [SENT, SENT % 256, SENT % 255 + 1, 2 * SENT % 256, SENT // 12 % 256],
    ids=["rising", "wrapping", "from 1", "in twos", "packets"],
)
def test_each_loss_is_found_at_its_sample_and_no_wrap_is_one(counts, pull):
    kept = np.delete(np.arange(len(SENT)), [*range(1000, 1012), *range(2020, 2044)])
    raw = np.column_stack([np.random.default_rng(0).normal(size=(len(kept), 2)), counts[kept]]).astype("f4")
    watch = CounterWatch(RATE_HZ)
    lost_s = np.concatenate([watch.process(raw[row : row + pull], [0]) for row in range(0, len(raw), pull)])
    np.testing.assert_array_equal(lost_s[1:] * RATE_HZ, np.diff(kept) - 1)


def test_a_count_too_large_for_its_floats_is_no_loss():
    raw = np.column_stack([SENT, SENT + 2**24 - 2000]).astype("f4")
    watch = CounterWatch(RATE_HZ)
    assert not any(any(watch.process(raw[row : row + 50], [0])) for row in range(0, len(raw), 50))


def test_a_stream_s_lost_samples_are_bridged_although_its_stamps_run_on():
    eeg_uv = np.random.default_rng(0).normal(0, 20, (2 * RATE_HZ, 1))
    # Of each 128 samples, the amplifier's link loses two.
    counts = np.tile(np.delete(np.arange(128), [60, 61]), 4)
    samples = np.column_stack([eeg_uv[: len(counts)], counts])
    name = unique_name()
    with Sender(name, Shape(["Cz", "Counter"], stamps="counter"), samples), Listener(name) as listener:

        def bridged():
            return next(
                (chunk for _, chunk in list(listener.chunks) if np.isnan(chunk.samples_uv).any()), None
            )

        values_uv = until(bridged).samples_uv[:, 0]
    hole = np.flatnonzero(np.isnan(values_uv))
    assert hole[1] == hole[0] + 1 and np.float32(values_uv[hole[1] + 1]) in np.float32(
        samples[counts == 62, 0]
    )


@pytest.mark.parametrize("count", [255, 0])
def test_a_loss_at_the_top_of_every_cycle_is_still_seen(count):
    positions = np.array([at for at in range(2000) if at < 400 or at % 256 != count])
    raw, watch = np.column_stack([np.zeros(len(positions)), positions % 256]), CounterWatch(250)
    lost_s = [s for start in range(0, len(raw), 4) for s in watch.process(raw[start : start + 4], [0])]
    np.testing.assert_allclose(np.multiply(lost_s[1:], 250), np.diff(positions) - 1)
