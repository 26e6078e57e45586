"""A person's overall level of power, and the norms of people whose own level has been removed.

The level is the mean ln power over the five main bands and the channels in use. Its distance from the
norm's is the global scale factor of Hernández et al. 1994, which an amplifier's gain also moves.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from zserver.bands import MAIN_BANDS
from zserver.engine.zmap import ZMap

Array = NDArray[np.floating]

#: The measures whose link is ln power, so that a gain moves them all alike.
POWER = ("abs_power/", "source_power/", "voxel_power/")
#: A source estimate needs the whole cap, so its level has one part, of this name.
WHOLE_HEAD = ""
#: Removing the level never leaves less than this share of the variance between people.
MIN_VARIANCE_LEFT = 0.02


def is_power(ids: Sequence[str]) -> NDArray[np.bool_]:
    return np.array([score_id.startswith(POWER) for score_id in ids], dtype=bool)


def level_parts(ids: Sequence[str]) -> dict[str, list[int]]:
    """By channel, the columns of the scores that make the level. Empty for a kind without power."""
    main, parts = {band.name for band in MAIN_BANDS}, dict[str, list[int]]()
    for column, score_id in enumerate(ids):
        measure, band, place = score_id.split("/", 2)
        if band in main and measure in ("abs_power", "source_power"):
            parts.setdefault(place if measure == "abs_power" else WHOLE_HEAD, []).append(column)
    return parts


class Level(NamedTuple):
    """What one person's scale factor is measured against."""

    #: The scores that make the level.
    ids: tuple[str, ...]
    #: Their links at Z = 0.
    typical: Array


@dataclass(frozen=True)
class LevelSpread:
    """How people's power scores go with their level at each channel, so that any set of channels serves."""

    #: (power scores,) between people.
    variance: Array
    #: (parts, power scores), for the parts of `level_parts`.
    covariance: Array

    def variance_left(self, ids: Sequence[str], channels: Sequence[str]) -> Array:
        """(scores,): the share of the variance between people that stays once their level is removed."""
        power, parts = is_power(ids), level_parts(ids)
        with_level = np.zeros(len(ids))
        with_level[power] = self.covariance[np.isin(list(parts), [WHOLE_HEAD, *channels])].mean(axis=0)
        of_level = with_level[_columns(parts, channels)].mean()
        left = np.ones(len(ids))
        with np.errstate(invalid="ignore", divide="ignore"):
            left[power] += (of_level - 2 * with_level[power]) / self.variance
        return np.maximum(left, MIN_VARIANCE_LEFT)


def fit_level_spread(ids: Sequence[str], deviations: Iterable[tuple[Array, float]]) -> LevelSpread | None:
    """From each recording's (scores,) mean links less the norm's, with its share of a person."""
    power, parts = is_power(ids), list(level_parts(ids).values())
    if not parts:
        return None
    sums, weights = np.zeros((2, 1 + len(parts), power.sum()))
    for deviation, share in deviations:
        own, levels = deviation[power], np.array([deviation[part].mean() for part in parts])
        products = np.vstack([own * own, np.outer(levels, own)])
        sums += share * np.nan_to_num(products)
        weights += share * np.isfinite(products)
    means = sums / np.maximum(weights, 1e-9)
    return LevelSpread(means[0], means[1:])


def level_of(ids: Sequence[str], channels: Sequence[str], zmap: ZMap) -> Level:
    columns = [c for c in _columns(level_parts(ids), channels) if np.isfinite(zmap.gain[c])]
    own = ZMap(zmap.centre[columns], zmap.gain[columns], zmap.coefficients[:, columns])
    # A map rises, and reaches Z = 0 within its polynomial's range.
    links = own.centre + np.linspace(-1, 1, 101)[:, None] / own.gain
    typical = [np.interp(0, z, link) for z, link in zip(own(links).T, links.T, strict=True)]
    return Level(tuple(ids[column] for column in columns), np.array(typical))


def _columns(parts: dict[str, list[int]], channels: Sequence[str]) -> list[int]:
    return [column for name, part in parts.items() if name in (WHOLE_HEAD, *channels) for column in part]
