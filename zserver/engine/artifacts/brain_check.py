"""No brain, no reward: withholds signals that look like EEG at a glance and are not, and says why."""

import numpy as np
from numpy.typing import NDArray

from zserver.engine.artifacts.spectrum_check import SpectrumCheck, check_spectrum
from zserver.engine.artifacts.stream_check import StreamCheck, check_stream
from zserver.engine.artifacts.usual import STEP
from zserver.engine.faults import Fault
from zserver.engine.frontend import FrontEnd, Signal
from zserver.engine.state import State


class BrainCheck(State):
    spectrum: SpectrumCheck
    stream: StreamCheck

    def __init__(self, front_end: FrontEnd, rate_hz: float) -> None:
        #: What is being withheld now: a sentence for each fault, by its name. It is replaced, never changed.
        self.withheld: dict[str, str] = {}
        self._channels = front_end.channels
        self.spectrum = SpectrumCheck(front_end.unmixing(), front_end.is_reference)
        self.stream = StreamCheck(rate_hz)
        self._row = self._explained_faults = 0
        self._has_news = False

    def reset(self) -> None:
        """After a gap. A fault stays until the signal shows that it has gone."""
        self.stream.reset()

    def mark(self, samples_uv: NDArray[np.float64], times_s: NDArray[np.float64], signal: Signal) -> None:
        """Add to the faults of a signal that a front end has made of these samples, outside an engine."""
        start = 0
        while start < len(signal.faults):
            rows = slice(start, start := min(len(signal.faults), start + STEP - self._row))
            check_spectrum(
                self.spectrum, signal.samples_uv[rows], signal.faults[rows], signal.spoiled[rows], self._row
            )
            self._row = (self._row + rows.stop - rows.start) % STEP
            if self._row == 0:
                self.end_step()
        check_stream(
            self.stream, *(np.require(part, np.float64, ("C", "W")) for part in (samples_uv, times_s)), signal
        )
        self.end_chunk()

    def end_step(self) -> None:
        self._has_news |= bool(self.withheld)
        self.spectrum.judge()
        self._has_news |= self.spectrum.is_faulty

    def end_chunk(self) -> None:
        if self._has_news or self.stream.faults != self._explained_faults:
            self.withheld, self._explained_faults, self._has_news = self._explain(), self.stream.faults, False

    def _explain(self) -> dict[str, str]:
        stream, texts = self.stream, {}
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
                f"{self.spectrum.line_hz:.1f} Hz. It is probably electrical: "
                "move or switch off nearby equipment."
            )
        return texts

    def _where(self, fault: Fault) -> str:
        names = [
            name
            for name, flags in zip(self._channels, self.spectrum.faults, strict=True)
            if flags & fault.value
        ]
        return "all channels" if 1 < len(names) == len(self._channels) else ", ".join(names)
