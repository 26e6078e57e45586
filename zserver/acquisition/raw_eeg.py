"""A stretch of EEG in memory, as the amplifier sent it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from zserver.acquisition.files import Recording


@dataclass(frozen=True)
class RawEeg:
    #: (samples, channels), NaN where a sample is missing.
    samples_uv: NDArray[np.float64]
    channels: Sequence[str]
    rate_hz: float
    reference: str
    #: An ISO time.
    started: str

    def recording(self) -> "Recording":
        # The file readers are slow to import, and the live loop does without them.
        from zserver.acquisition.files import Recording

        return Recording.from_array(self.samples_uv, self.channels, self.rate_hz, self.reference)
