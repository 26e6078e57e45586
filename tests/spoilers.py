"""Simulated artifacts and false signals to add to EEG at 128 Hz, and what the pipeline makes of them."""

from typing import NamedTuple

import numpy as np
from scipy import signal

from zserver.acquisition.chunk import Chunk
from zserver.engine.montage import NEIGHBOURS
from zserver.feedback.protocol import Protocol
from zserver.pipeline import Pipeline
from zserver.settings import Scoring
from zserver.sites import SITES

#: One row in this many is kept.
EVERY = 8
ROWS_PER_S = 128 // EVERY

#: Lopsided, and unlike the gate's table of shares, so that it has to be learned.
BLINK = np.array(
    [1, 0.8, 0.55, 0.5, 0.35, 0.3, 0.25, 0.2, 0.25, 0.2, 0.1, 0.05, 0.05, 0.1, 0.1, 0.05, 0, 0, 0]
)
GLANCE = np.array([0.3, -0.3, 1, 0.4, 0, -0.4, -1, 0.5, 0.2, 0, -0.2, -0.5, 0.1, 0, 0, 0, -0.1, 0, 0])


class Run(NamedTuple):
    ids: tuple[str, ...]
    z: np.ndarray
    valid: np.ndarray
    on: np.ndarray
    faults: np.ndarray
    removed_uv: np.ndarray
    withheld: dict[str, str]

    def of(self, score_id):
        return self.z[:, self.ids.index(score_id)]


def run(samples_uv, channels=SITES, select="abs_power/*", times_s=None, rate_hz=128, **scoring):
    """Through the pipeline, with Z-Tune on absolute power. `z` has the selected scores."""
    pipeline = Pipeline(channels, rate_hz, Scoring(**{"age": 24, "eyes": "open"} | scoring), Protocol())
    ids, columns = pipeline.select([select])
    times_s = np.arange(len(samples_uv)) / rate_hz if times_s is None else times_s
    parts = []
    for start in range(0, len(samples_uv), 128):
        block = pipeline.process(Chunk(samples_uv[start : start + 128], times_s[start : start + 128]))
        kept = slice(-block.first_sample % EVERY, None, EVERY)
        arrays = block.rewards.valid, block.rewards.on, block.faults, block.signal.removed_uv
        parts.append([block.z[kept][:, columns], *(array[kept] for array in arrays)])
    return Run(ids, *map(np.concatenate, zip(*parts, strict=True)), pipeline.withheld)


def since(rows, start_s, end_s=None):
    return rows[round(start_s * ROWS_PER_S) : end_s and round(end_s * ROWS_PER_S)]


def band(samples, edges_hz):
    return signal.sosfiltfilt(signal.butter(4, edges_hz, "bandpass", fs=128, output="sos"), samples, axis=0)


def blink_rows(samples_uv):
    """Per kept row after the first minute: within 1.5 s after a blink, and over 3 s from any small one.

    Blinks are found offline, and in another way than the engine's: as peaks of the forehead's 1 to 8 Hz.
    """
    slow_uv = band(samples_uv, (1, 8))
    front_uv, back_uv = np.abs(slow_uv[:, :2].mean(axis=1)), np.abs(slow_uv[:, 13:16].mean(axis=1))
    after, near = np.zeros((2, len(samples_uv)), bool)
    for peak in signal.find_peaks(front_uv, height=50, distance=64)[0]:
        after[peak : peak + 192] |= back_uv[peak] < 0.4 * front_uv[peak]
    for peak in signal.find_peaks(front_uv, height=35)[0]:
        near[max(peak - 64, 0) : peak + 384] = True
    after[: 60 * 128], near[: 60 * 128] = False, True
    return after[::EVERY], ~near[::EVERY]


def around(site):
    """A site's share of a focal signal, and its neighbours'."""
    return np.isin(SITES, site) + 0.5 * np.isin(SITES, NEIGHBOURS[site])


def seconds_of(samples_uv):
    return np.arange(len(samples_uv)) / 128


def pulses(samples_uv, at_s, height_uv, topography):
    ages_s = seconds_of(samples_uv)[:, None] - np.asarray(at_s)
    return np.outer(height_uv * np.exp(-0.5 * (ages_s / 0.08) ** 2).sum(axis=1), topography)


def with_focal_delta(samples_uv, site, sine, start_s=0):
    """60 µV RMS: noise from 1 to 4 Hz, or a sine of 2 Hz."""
    times_s = seconds_of(samples_uv)
    wave = (
        np.sin(4 * np.pi * times_s)
        if sine
        else band(np.random.default_rng(1).normal(size=len(times_s)), (1, 4))
    )
    return samples_uv + np.outer(60 * wave / wave.std() * (times_s >= start_s), around(site))


def with_pops(samples_uv, site, height_uv, at_s):
    """Steps that die away in 0.3 s."""
    ages_s = seconds_of(samples_uv)[:, None] - np.asarray(at_s)
    pops = np.where(ages_s >= 0, np.exp(-np.abs(ages_s) / 0.3), 0).sum(axis=1)
    return samples_uv + np.outer(height_uv * pops, np.isin(SITES, site))


def with_sweat(samples_uv, site, height_uv, hz, start_s=0):
    times_s = np.maximum(seconds_of(samples_uv) - start_s, 0)
    return samples_uv + np.outer(height_uv * np.sin(2 * np.pi * hz * times_s), np.isin(SITES, site))


def with_muscle(samples_uv, sites, present, low_pass_hz=None):
    """Noise above 20 Hz that makes high beta 3.6 times as strong, which is about 0.9 Z."""
    noise = np.random.default_rng(2).normal(size=samples_uv.shape)
    noise = signal.sosfilt(signal.butter(2, 20, "high", fs=128, output="sos"), noise, axis=0)
    if low_pass_hz:
        noise = signal.sosfilt(signal.butter(8, low_pass_hz, fs=128, output="sos"), noise, axis=0)
    own, added = (np.median(np.abs(band(x, (25, 30))), axis=0) for x in (samples_uv, noise))
    return samples_uv + noise * 2.6**0.5 * own / added * np.outer(present, np.isin(SITES, sites))


def false_signals(samples_uv):
    """By name: the fault that it should get, its samples, and their times."""
    random, times_s = np.random.default_rng(3), seconds_of(samples_uv)
    spectra = np.fft.rfft(samples_uv, axis=0)
    scrambled = np.fft.irfft(
        spectra * np.exp(2j * np.pi * random.random(spectra.shape)), len(times_s), axis=0
    )
    arrives = random.random(len(times_s) // 4 + 1).repeat(4)[: len(times_s)] > 0.44
    line_uv = np.outer(np.sin(2 * np.pi * 5 * times_s), random.uniform(8, 16, len(SITES)))
    return {
        "white noise": ("noise", random.normal(0, 6, samples_uv.shape), times_s),
        "noise with the EEG's spectra": ("noise", scrambled, times_s),
        "2 s repeated": ("repeating", np.resize(samples_uv[1280:1536], samples_uv.shape), times_s),
        "a 5 Hz line": ("line", samples_uv + line_uv, times_s),
        "44 % lost": ("losing", samples_uv[arrives], times_s[arrives]),
    }
