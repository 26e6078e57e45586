"""No brain, no reward: withholds signals that look like EEG at a glance and are not, and says why."""

import numpy as np
from numpy.typing import NDArray

from zserver.engine.artifacts.spectrum_check import SpectrumCheck
from zserver.engine.artifacts.stream_check import StreamCheck
from zserver.engine.artifacts.usual import STEP, pieces
from zserver.engine.faults import DEAD, EVERY_HERTZ, Fault
from zserver.engine.frontend import FrontEnd, Signal


class BrainCheck:
    def __init__(self, front_end: FrontEnd, rate_hz: float) -> None:
        #: What is being withheld now: a sentence for each fault, by its name. It is replaced, never changed.
        self.withheld: dict[str, str] = {}
        self._channels = front_end.channels
        self._spectrum = SpectrumCheck(front_end.unmixing(), front_end.is_reference)
        self._stream = StreamCheck(rate_hz)
        self._step_uv = np.zeros((STEP, len(self._channels)))
        self._step_faults = np.zeros(self._step_uv.shape, np.uint16)
        self._count = 0
        self._spectrum_faulty = False

    def reset(self) -> None:
        """After a gap. A fault stays until the signal shows that it has gone."""
        self._stream.reset()

    def mark(self, samples_uv: NDArray[np.float64], times_s: NDArray[np.float64], signal: Signal) -> None:
        """Add to the faults of the signal, which the front end made of these samples."""
        stream_faults = self._stream.faults
        for rows, faults in self._stream.process(samples_uv, times_s):
            made = slice(*np.searchsorted(signal.source_rows, (rows.start, rows.stop)))
            signal.faults[made] |= faults
            signal.spoiled[made] = EVERY_HERTZ
        has_news = self._stream.faults != stream_faults
        for rows, first, end in pieces(self._count, len(signal.faults), STEP):
            self._step_uv[first:end] = signal.samples_uv[rows]
            self._step_faults[first:end] = signal.faults[rows]
            if self._spectrum_faulty:
                signal.faults[rows] |= self._spectrum.faults
                signal.spoiled[rows] |= self._spectrum.spoiled
            if end == STEP:
                dead = np.count_nonzero(self._step_faults & DEAD.value, axis=0) > STEP // 4
                self._spectrum.judge(self._step_uv, dead)
                was_faulty, self._spectrum_faulty = self._spectrum_faulty, bool(self._spectrum.faults.any())
                has_news |= was_faulty or self._spectrum_faulty or bool(self._stream.faults)
        self._count += len(signal.faults)
        if has_news:
            self.withheld = self._explain()

    def _explain(self) -> dict[str, str]:
        stream, texts = self._stream, {}
        if stream.faults & Fault.REPEATING:
            texts["repeating"] = (
                f"All scores are withheld: the same {stream.repeat_s:.2g} s of signal keep coming. "
                "Restart the amplifier's software, and turn off its test signal."
            )
        if stream.faults & Fault.LOSING:
            texts["losing"] = (
                f"All scores are withheld: {stream.lost_share:.0%} of the samples do not arrive. Bring the "
                "amplifier closer to its receiver, and check its battery and its sampling rate."
            )
        if where := self._where(Fault.NOISE):
            texts["noise"] = (
                f"Scores at {where} are withheld: the signal is noise, with nothing in common with the other "
                "electrodes. Check that the electrodes are on the head and plugged in."
            )
        if where := self._where(Fault.LINE):
            texts["line"] = (
                f"Scores at {where} are withheld in the bands of a narrow line, strongest near "
                f"{self._spectrum.line_hz:.1f} Hz. It is probably electrical: "
                "move or switch off nearby equipment."
            )
        return texts

    def _where(self, fault: Fault) -> str:
        names = [
            name
            for name, flags in zip(self._channels, self._spectrum.faults, strict=True)
            if flags & fault.value
        ]
        return "all channels" if 1 < len(names) == len(self._channels) else ", ".join(names)
