"""What the last 18 s of spectra show to be no brain: interference lines, and noise in place of EEG."""

import numpy as np
from numpy.typing import NDArray

from zserver.acquisition.lines import CAP_CHANNELS, SEGMENT_S, find_lines, within
from zserver.bands import RATE_HZ
from zserver.engine.artifacts.usual import STEP, middle
from zserver.engine.faults import EVERY_HERTZ, Fault, hertz_mask

#: One segment is added at every step.
SEGMENTS = 8

#: A line's height outside alpha, in over half of a cap's channels or in one alone.
COMMON_LINE_DB, LONE_LINE_DB = 8, 15
#: A line is let go only when it has fallen this much lower, so that scores do not come and go.
LINE_SLACK_DB = 4
#: A movement raises the spectrum around a line, and hides it. So a line also stays while it keeps this share
#: of its own power.
KEPT_SHARE = 0.5
#: A focal rhythm of the brain can be as narrow as a line, but falls off over the head. So a cap's middle
#: channel must have this share of the largest power. Real lines have 0.16 or more, and a dipole under 0.05.
SPREAD_SHARE = 0.08
#: A few channels may all lie over such a rhythm, but it waxes and wanes. So there the power must have kept
#: within the first ratio for this many segments, and must then keep within the second.
STEADY_RATIOS, STEADY_SEGMENTS = (1.5, 2.5), 13
#: Focal slowing can be steady too, and reach further. Under this frequency it takes a cap, and this share.
SLOWING_HZ, SLOWING_SHARE = 4.0, 0.25
#: A band's filter hears a line this far outside its edges.
LINE_REACH_HZ = 0.75

#: The head conducts, so every electrode on it shares some of its signal with another. Likeness is the mean
#: cosine of two channels' phase difference over these frequencies, which a large focal wave hardly changes.
LIKENESS_HZ = (2, 16)
#: Noise begins under the first likeness, and ends above the second. The cohort's least is 0.20.
CAP_LIKENESS = (0.13, 0.19)
#: A few electrodes may lie far apart. They are noise only if no two of them are alike.
FEW_CHANNELS, FEW_LIKENESS = 4, (0.10, 0.19)
#: No two channels of noise are this much alike, and some two on a head always are.
NEIGHBOUR_LIKENESS = 0.25

_LENGTH = SEGMENT_S * RATE_HZ
_WINDOW = np.hanning(_LENGTH + 1)[:-1, None] * (4 / _LENGTH)
_HZ = np.fft.rfftfreq(_LENGTH, 1 / RATE_HZ)
_ALIKE = within(_HZ, LIKENESS_HZ)
_REACH = np.array([hertz_mask(hz - LINE_REACH_HZ, hz + LINE_REACH_HZ) for hz in _HZ])


class SpectrumCheck:
    def __init__(self, unmix: NDArray[np.floating], is_reference: NDArray[np.bool_]) -> None:
        """`unmix`, (channels, channels), undoes the montage, which would make even noise alike."""
        n_channels = len(unmix)
        #: (channels,): the verdict, and the frequencies that it spoils.
        self.faults, self.spoiled = np.zeros(n_channels, np.uint16), np.zeros(n_channels, np.uint64)
        #: The frequency of the strongest line.
        self.line_hz = 0.0
        self._is_reference = is_reference
        # Where the reference is among the channels, a second view gives the others as they were recorded.
        self._views = np.array([unmix, *(unmix - row for row in unmix[is_reference])])
        self._segment = np.zeros((_LENGTH, n_channels))
        self._power = np.zeros((STEADY_SEGMENTS, n_channels, len(_HZ)))
        self._likeness = np.zeros((SEGMENTS, *self._views.shape))
        # Each line's power when it was last seen, and else 0.
        self._lines = np.zeros((n_channels, len(_HZ)))
        self._noise = np.zeros(n_channels, bool)
        self._steps = 0
        self._steps_alive = np.zeros(n_channels, int)

    def judge(self, step_uv: NDArray[np.float64], dead: NDArray[np.bool_]) -> None:
        """Take the next (STEP, channels). `dead` marks the channels that had no signal for much of it."""
        self._segment = np.concatenate([self._segment[STEP:], step_uv])
        self._steps += 1
        self._steps_alive += ~dead
        spectra = np.fft.rfft(self._segment * _WINDOW, axis=0).T
        self._power[self._steps % STEADY_SEGMENTS] = spectra.real**2 + spectra.imag**2
        phases = self._views @ spectra[:, _ALIKE]
        phases /= np.abs(phases) + 1e-12
        likeness = (phases @ phases.conj().swapaxes(1, 2)).real / phases.shape[2]
        # A dead channel keeps its older likeness, and its verdict.
        np.copyto(self._likeness[self._steps % SEGMENTS], likeness, where=np.outer(~dead, ~dead))
        if self._steps > SEGMENTS:
            self._find_lines()
            # The reference's signal is made of the others', so it is like them even if they are all noise.
            self._find_noise(~dead & (self._steps_alive > SEGMENTS) & ~self._is_reference)
            self._noise[self._is_reference] = 2 * self._noise[~self._is_reference].sum() > len(self._noise)
            lines = np.bitwise_or.reduce(_REACH * (self._lines > 0), axis=1)
            self.faults[:] = Fault.LINE.value * (lines > 0) + Fault.NOISE.value * self._noise
            self.spoiled[:] = lines | EVERY_HERTZ * self._noise

    def _find_lines(self) -> None:
        # The slack covers the neighbouring frequencies too, since a line can wander.
        known = np.convolve(self._lines.any(axis=0), np.ones(3), "same") > 0
        recent = self._power[(self._steps - np.arange(SEGMENTS)) % STEADY_SEGMENTS].transpose(1, 2, 0)
        lines = find_lines(_HZ, recent, COMMON_LINE_DB, LONE_LINE_DB, LINE_SLACK_DB * known)
        for index in np.flatnonzero(lines.any(axis=0)).tolist():
            lines[:, index] *= self._is_electrical(lines[:, index], index, known[index])
        for index in np.flatnonzero(self._lines.any(axis=0) & ~lines.any(axis=0)).tolist():
            was = self._lines[:, index]
            if np.median(recent[was > 0, index], axis=1).sum() >= KEPT_SHARE * was.sum():
                lines[:, index] = was
        self._lines, self.line_hz = lines, float(_HZ[lines.sum(axis=0).argmax()])

    def _is_electrical(self, powers: NDArray[np.float64], index: int, known: bool) -> bool:
        """Of the narrow peak at this frequency index, which has these powers in the channels."""
        spread, slow = middle(powers) / powers.max(), _HZ[index] < SLOWING_HZ
        if len(powers) >= CAP_CHANNELS:
            return bool(spread >= (SLOWING_SHARE if slow else SPREAD_SHARE))
        if slow or not spread:
            return False
        # Without the weakest and the strongest segment, which an artifact may have made.
        course = np.sort(self._power[:, powers.argmax(), index - 2 : index + 3].sum(axis=1))
        return bool(course[-2] < STEADY_RATIOS[int(known)] * course[1])

    def _find_noise(self, alive: NDArray[np.bool_]) -> None:
        views = np.abs(self._likeness.mean(axis=0))[:, alive][:, :, alive] * (1 - np.eye(alive.sum()))
        # The first view is the same against any reference. If nothing is alike in it, the channels are judged
        # as they were recorded, so that what they all share counts, as it does against linked ears.
        likeness = views[0] if views[0].max(initial=0) > NEIGHBOUR_LIKENESS else views[-1]
        was = self._noise[alive]
        if len(likeness) >= CAP_CHANNELS:
            self._noise[alive] = likeness.max(axis=1) < np.take(CAP_LIKENESS, was)
        elif len(likeness) >= FEW_CHANNELS:
            self._noise[alive] = likeness.max() < FEW_LIKENESS[int(was.all())]
        else:
            self._noise[alive] = False
