"""Everything before the band filters: montage, DC removal, resampling, amplifier matching and artifacts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from zserver.acquisition.channels import Channels
from zserver.engine.artifacts.stage import ArtifactStage
from zserver.engine.conditioner import Conditioner
from zserver.engine.fir import FirBank
from zserver.engine.montage import montage_weights
from zserver.signal_path import SignalPath


class Signal(NamedTuple):
    #: (n, channels) at 128 Hz, always finite.
    samples_uv: NDArray[np.float64]
    #: (n, channels): the `Fault` flags present at each sample.
    faults: NDArray[np.uint16]
    #: (n,): the newest input row that each sample rests on.
    source_rows: NDArray[np.int64]
    #: (n, channels): the frequencies that the faults spoil, as a `hertz_mask`.
    spoiled: NDArray[np.uint64]
    #: (n, channels): the eye movements that were taken out of the samples.
    removed_uv: NDArray[np.float64]


class FrontEnd:
    def __init__(self, channels: Sequence[str], rate_hz: float, path: SignalPath | None = None) -> None:
        """`channels` are those that are recorded. Of the path, the bands and the filter play no part here."""
        path = path or SignalPath()
        self.channels, weights = montage_weights(channels, path.montage, path.channels)
        self._conditioner = Conditioner(channels, rate_hz, weights)
        self._equaliser = (
            FirBank(np.array([[path.equaliser]]), len(self.channels)) if path.equaliser else None
        )
        self._weights, self._electrodes = weights, [channels.index(name) for name in self.channels]
        self._artifacts = ArtifactStage(self.channels, weights[:, self._electrodes].T != 0, path.artifacts)
        #: Per channel: whether its electrode is the amplifier's reference, and so has no signal of its own.
        self.is_reference = np.array([name == Channels.of(channels).zero_site for name in self.channels])
        self.delay_s = self._conditioner.delay_s
        self.gain_at = self._conditioner.gain_at

    def unmixing(self) -> NDArray[np.floating]:
        """(channels, channels): from the montage back to the electrodes, up to their common reference."""
        return np.linalg.pinv(self._weights)[self._electrodes]

    def reset(self) -> None:
        self._conditioner.reset()
        self._artifacts.reset()
        if self._equaliser:
            self._equaliser.reset()

    def process(self, samples_uv: NDArray[np.float64]) -> Signal:
        """Take (n, recorded channels) at the amplifier's rate."""
        samples_uv, faults, source_rows = self._conditioner.process(samples_uv)
        if self._equaliser:
            samples_uv = self._equaliser.process(samples_uv)[:, 0].astype(np.float64)
        return Signal(samples_uv, faults, source_rows, *self._artifacts.process(samples_uv, faults))
