"""Everything before the band filters: montage, DC removal, resampling, amplifier matching and artifacts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from zserver.acquisition.channels import Channels
from zserver.engine.artifacts.stage import ArtifactStage, find_artifacts
from zserver.engine.artifacts.usual import STEP
from zserver.engine.conditioner import Conditioner, condition
from zserver.engine.fir import FirBank, convolve
from zserver.engine.jit import chain, kernel
from zserver.engine.montage import montage_weights
from zserver.engine.state import Array1, Array2, Array3, State
from zserver.signal_path import SignalPath


class Signal(NamedTuple):
    #: (n, channels) at 128 Hz, always finite.
    samples_uv: Array2[np.float64]
    #: (n, channels): the `Fault` flags present at each sample.
    faults: Array2[np.uint16]
    #: (n,): the newest input row that each sample rests on.
    source_rows: Array1[np.int64]
    #: (n, channels): the frequencies that the faults spoil, as a `hertz_mask`.
    spoiled: Array2[np.uint64]
    #: (n, channels): the eye movements that were taken out of the samples.
    removed_uv: Array2[np.float64]


class FrontEnd(State):
    conditioner: Conditioner
    equaliser: FirBank | None
    artifacts: ArtifactStage
    #: (STEP, 1, channels): the equaliser's output.
    equalised: Array3[np.float32]

    def __init__(self, channels: Sequence[str], rate_hz: float, path: SignalPath | None = None) -> None:
        """`channels` are those that are recorded. Of the path, the bands and the filter play no part here."""
        path = path or SignalPath()
        self.channels, weights = montage_weights(channels, path.montage, path.channels)
        self.conditioner = Conditioner(channels, rate_hz, weights)
        self.equaliser = FirBank(np.array([[path.equaliser]]), len(self.channels)) if path.equaliser else None
        self.equalised = np.empty((STEP, 1, len(self.channels)), np.float32)
        self._weights, self._electrodes = weights, [channels.index(name) for name in self.channels]
        self.artifacts = ArtifactStage(self.channels, weights[:, self._electrodes].T != 0, path.artifacts)
        #: Per channel: whether its electrode is the amplifier's reference, and so has no signal of its own.
        self.is_reference = np.array([name == Channels.of(channels).zero_site for name in self.channels])
        self.delay_s = self.conditioner.delay_s
        self.gain_at = self.conditioner.gain_at

    def unmixing(self) -> NDArray[np.floating]:
        """(channels, channels): from the montage back to the electrodes, up to their common reference."""
        return np.linalg.pinv(self._weights)[self._electrodes]

    def reset(self) -> None:
        self.conditioner.reset()
        self.artifacts.reset()
        if self.equaliser:
            self.equaliser.reset()

    def new_signal(self, n_samples: int) -> Signal:
        """For `advance_front_end` to fill."""
        shape, rows = (n_samples, len(self.channels)), np.empty(n_samples, np.int64)
        return Signal(
            np.empty(shape), np.empty(shape, np.uint16), rows, np.empty(shape, np.uint64), np.zeros(shape)
        )

    def process(self, samples_uv: NDArray[np.float64]) -> Signal:
        """Take (n, recorded channels) at the amplifier's rate."""
        samples_uv = np.require(samples_uv, np.float64, ("C", "W"))
        signal, start = self.new_signal(self.conditioner.rows_from(samples_uv.shape)), 0
        while (end := advance_front_end(self, samples_uv, signal, start)) > start and self.artifacts.row == 0:
            self.artifacts.learn()
            start = end
        return signal


@kernel
def _equalise(front_end: FrontEnd, samples_uv: NDArray) -> None:
    convolve(front_end.equaliser, samples_uv, front_end.equalised)
    for index in range(samples_uv.size):
        samples_uv.flat[index] = front_end.equalised.flat[index]


@chain
def advance_front_end(front_end: FrontEnd, samples_uv: NDArray, signal: Signal, start: int) -> int:
    """Make the signal from this row to its end or the step's, and give that row.

    The person is learned at the end of a step, outside compiled code. So chunking changes nothing.
    """
    if start == 0:
        condition(front_end.conditioner, samples_uv, signal.samples_uv, signal.faults, signal.source_rows)
    end = min(len(signal.faults), start + STEP - front_end.artifacts.row)
    if end > start:
        made_uv, faults = signal.samples_uv[start:end], signal.faults[start:end]
        if front_end.equaliser:
            _equalise(front_end, made_uv)
        find_artifacts(
            front_end.artifacts, made_uv, faults, signal.spoiled[start:end], signal.removed_uv[start:end]
        )
    return end
