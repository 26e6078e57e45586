"""Voxel power as scores that can be compared like those at the scalp."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from zserver.analysis.fft.measures import band_sums
from zserver.bands import Band
from zserver.engine.sources.head import head
from zserver.engine.sources.inverse import voxel_power
from zserver.scores import Score, ScoreSet

MEASURE = "voxel_power"


class VoxelMeasures:
    """Squared current density, or its root, from cross-spectra of the 19 sites. Ordered by band and voxel."""

    def __init__(self, bands: Sequence[Band], method: str, root: bool) -> None:
        self.bands, self._method, self._root = tuple(bands), method, root
        self.scores = ScoreSet(Score(MEASURE, band.name, (name,)) for band in bands for name in head().names)
        self.measure = np.full(len(self.scores), MEASURE)

    def values(self, cross: NDArray[np.complexfloating], top_hz: float) -> NDArray[np.float64]:
        power = voxel_power(band_sums(cross, self.bands, top_hz), self._method).reshape(*cross.shape[:-3], -1)
        return np.sqrt(power) if self._root else power

    def links(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.log(np.where(values > 0, values, np.nan))
