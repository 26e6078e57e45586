"""What the tests are run on: the people of a group, or the blocks of a recording."""

from typing import NamedTuple

import numpy as np

from zserver.analysis.comparison.files import Analysis
from zserver.analysis.comparison.statistics import Array, Sample, moments
from zserver.analysis.comparison.voxels import VoxelMeasures
from zserver.analysis.fft.measures import Measures

Table = Measures | VoxelMeasures

#: Above this the estimate from 16 blocks means only "a trend", and the test has almost no freedom left.
MAX_SERIAL = 0.75


class Observed(NamedTuple):
    #: (scores,) in the measures' own units: the recording's value, or the group's mean.
    value: Array
    #: (scores,) between people; NaN for a recording.
    sd: Array
    sample: Sample


def observe_group(group: Analysis, table: Table, channels: tuple[str, ...]) -> Observed:
    """Each person is one observation. Phase is left in degrees, unwrapped about the group's mean."""
    rows = zip(group.cross_at(channels), group.top_hz, strict=True)
    values = np.array([table.values(cross, top_hz) for cross, top_hz in rows])
    phase = table.measure == "phase"
    centre = np.angle(np.nansum(np.exp(1j * np.radians(values[:, phase])), axis=0), deg=True)
    values[:, phase] = centre + wrap(values[:, phase] - centre)
    mean, variance, _ = moments(Sample(values))
    links = np.where(phase, values, table.links(values))
    return Observed(np.where(phase, wrap(mean), mean), np.sqrt(variance), Sample(links))


def observe_groups(
    first: Analysis, second: Analysis, table: Table, channels: tuple[str, ...]
) -> list[Observed]:
    a, b = (observe_group(group, table, channels) for group in (first, second))
    phase = table.measure == "phase"
    # Whole turns are taken out, so that 179° and −179° are 2° apart.
    apart = (moments(a.sample).mean - moments(b.sample).mean)[phase]
    a.sample.values[:, phase] += wrap(apart) - apart
    return [a, b]


def observe_recordings(
    first: Analysis, second: Analysis, table: Table, channels: tuple[str, ...]
) -> list[Observed]:
    """Each block gives one jackknife pseudo-value.

    Coherence and phase do not exist for one epoch, and overlapping epochs are not independent. Leaving out
    a block at a time gives every measure a standard error from the scatter between whole blocks.
    """
    (value_a, a), (value_b, b) = (_pseudo_values(one, table, channels) for one in (first, second))
    phase = table.measure == "phase"
    # The chord, unlike the angle, does not overstate the gap between directions that are mostly noise.
    a[:, phase] += 2 * np.sin(np.radians(wrap(value_a - value_b)[phase]) / 2)
    unknown = np.full(len(value_a), np.nan)
    return [
        Observed(value, unknown, Sample(rows, _serial_correlation(rows, table)))
        for value, rows in ((value_a, a), (value_b, b))
    ]


def wrap(degrees: Array) -> Array:
    return (degrees + 180) % 360 - 180


def _pseudo_values(recording: Analysis, table: Table, channels: tuple[str, ...]) -> tuple[Array, Array]:
    """The values (scores,), and rows (blocks, scores) whose mean is their link, or 0 for phase."""
    share = recording.epochs / recording.epochs.sum()
    parts = recording.cross_at(channels) * share[:, None, None, None]
    whole, top_hz = parts.sum(axis=0), recording.top_hz[0]
    value = table.values(whole, top_hz)
    without = table.values((whole - parts) / (1 - share)[:, None, None, None], top_hz)
    phase, link = table.measure == "phase", table.links(value)
    influence = np.where(phase, np.radians(wrap(value - without)), link - table.links(without))
    influence *= (1 / share - 1)[:, None]
    return value, np.where(phase, 0, link) + influence - influence.mean(axis=0)


def _serial_correlation(rows: Array, table: Table) -> Array:
    """Between neighbouring blocks. One score's estimate is too noisy, so a measure and band share theirs."""
    centred = rows - rows.mean(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        each = (centred[1:] * centred[:-1]).sum(axis=0) / np.square(centred).sum(axis=0)
    _, family = np.unique(
        [f"{score.measure}/{score.band}" for score in table.scores.scores], return_inverse=True
    )
    pooled = np.bincount(family, np.nan_to_num(each)) / np.maximum(np.bincount(family, np.isfinite(each)), 1)
    # The estimate from n blocks falls short by about (1 + 4ρ)/n.
    n = len(rows)
    return np.clip((n * pooled + 1) / max(n - 4, 1), 0, MAX_SERIAL)[family]
