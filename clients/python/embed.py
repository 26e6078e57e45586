"""Raw samples to Z and reward in your own process, with no server: python embed.py"""

from collections.abc import Iterator

import numpy as np

import zserver

CHANNELS, RATE_HZ, ROWS = ["C3", "C4", "P3", "P4"], 256, 8


def amplifier(seconds: int) -> Iterator[np.ndarray]:
    """Stands in for yours. It gives simulated microvolts, (samples, channels)."""
    noise = np.random.default_rng(1).normal(size=(seconds * RATE_HZ, 1 + len(CHANNELS)))
    spectrum = np.fft.rfft(noise[:, :1] + 0.7 * noise[:, 1:], axis=0)
    spectrum *= 65 / np.hypot(3, np.fft.rfftfreq(len(noise), 1 / RATE_HZ))[:, None]
    yield from np.fft.irfft(spectrum, axis=0).reshape(-1, ROWS, len(CHANNELS))


protocol = zserver.Protocol(select=("abs_power/theta/P[34]",), reward_rate=50)
pipeline = zserver.Pipeline(CHANNELS, RATE_HZ, zserver.Scoring(age=22, eyes="closed"), protocol)
scores = pipeline.select(protocol.select)

for count, samples_uv in enumerate(amplifier(seconds=20)):
    times_s = (count * ROWS + np.arange(ROWS)) / RATE_HZ
    block = pipeline.process(zserver.Chunk(samples_uv, times_s), only=scores, reuse=True)
    if count % 32 == 31:
        z = ", ".join(f"{name} {value:+.2f}" for name, value in zip(scores.ids, block.z[-1], strict=True))
        print(f"Simulated, {block.times_s[-1]:2.0f} s: {z}, reward {'on' if block.rewards.on[-1] else 'off'}")
