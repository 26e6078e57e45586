"""What the last 18 s of spectra show to be no brain: interference lines, and noise in place of EEG."""

import numpy as np
from numpy.typing import NDArray

from zserver.acquisition.lines import (
    ALPHA_HZ,
    CAP_CHANNELS,
    COMMON_ALPHA_DB,
    LINE_HZ,
    LONE_ALPHA_DB,
    SEGMENT_S,
    find_lines,
    within,
)
from zserver.bands import RATE_HZ
from zserver.engine.artifacts.usual import N_BLOCKS, STEP, add_products, count_dead, squares
from zserver.engine.faults import EVERY_HERTZ, Fault, hertz_mask
from zserver.engine.jit import inline, kernel
from zserver.engine.lanes import LANES_64, every_lane, load, padded, sqrt, store
from zserver.engine.state import Array1, Array2, Array3, Array4, State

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
_WINDOW = np.hanning(_LENGTH + 1)[:-1] * (4 / _LENGTH)
_HZ = np.fft.rfftfreq(_LENGTH, 1 / RATE_HZ)
_ALIKE = np.flatnonzero(within(_HZ, LIKENESS_HZ))
_REACH = np.array([hertz_mask(hz - LINE_REACH_HZ, hz + LINE_REACH_HZ) for hz in _HZ])
_FIRST_LINE, _LAST_LINE = np.flatnonzero(within(_HZ, LINE_HZ))[[0, -1]].tolist()
#: By frequency: a line's least power over its surroundings', in half of the channels and in one alone.
_COMMON_TIMES = 10 ** (np.where(within(_HZ, ALPHA_HZ), COMMON_ALPHA_DB, COMMON_LINE_DB) / 10)
_LONE_TIMES = 10 ** (np.where(within(_HZ, ALPHA_HZ), LONE_ALPHA_DB, LONE_LINE_DB) / 10)


class SpectrumCheck(State):
    #: (channels,): the verdict, and the frequencies that it spoils.
    faults: Array1[np.uint16]
    spoiled: Array1[np.uint64]
    is_faulty: bool
    is_reference: Array1[np.bool_]
    #: (views, channels, electrodes): ways to undo the montage, which would make even noise alike.
    views: Array3[np.float64]
    #: (channels, _LENGTH): the last step and this one; the same under the window; and its spectra.
    segment: Array2[np.float64]
    windowed: Array2[np.float64]
    spectra: Array2[np.complex128]
    #: (blocks, channels): this step's dead samples.
    dead: Array2[np.float64]
    steps: int
    steps_alive: Array1[np.int64]
    is_alive: Array1[np.bool_]
    #: (STEADY_SEGMENTS, channels, frequencies)
    power: Array3[np.float64]
    #: (SEGMENTS, views, channels, channels)
    likeness: Array4[np.float64]
    noise: Array1[np.bool_]
    #: Work space: (2 × frequencies, channels), (channels, channels), (views, channels), (2, frequencies).
    phases: Array2[np.float64]
    products: Array2[np.float64]
    most_alike: Array2[np.float64]
    by_frequency: Array2[np.float64]

    def __init__(self, unmix: NDArray[np.floating], is_reference: NDArray[np.bool_]) -> None:
        """`unmix`, (channels, channels), undoes the montage."""
        n = len(unmix)
        self.faults, self.spoiled, self.is_reference = (
            np.zeros(n, np.uint16),
            np.zeros(n, np.uint64),
            is_reference,
        )
        #: The frequency of the strongest line.
        self.line_hz = 0.0
        # Where the reference is among the channels, a second view gives the others as they were recorded.
        views = np.array([unmix, *(unmix - row for row in unmix[is_reference])])
        self.views = padded(*views.shape)
        self.views[..., :n] = views.swapaxes(1, 2)
        self.segment, self.windowed = np.zeros((2, n, _LENGTH))
        self.spectra, self.power = np.zeros((n, len(_HZ)), complex), np.zeros((STEADY_SEGMENTS, n, len(_HZ)))
        self.dead, self.steps_alive = padded(N_BLOCKS, n), np.zeros(n, np.int64)
        self.is_alive, self.noise = np.zeros((2, n), bool)
        self.likeness = np.zeros((SEGMENTS, *views.shape))
        self.phases, self.products = padded(2 * len(_ALIKE), n), squares(n)
        self.most_alike, self.by_frequency = np.zeros(views.shape[:2]), np.zeros((2, len(_HZ)))
        # Each line's power when it was last seen, and else 0.
        self._lines = np.zeros((n, len(_HZ)))

    def judge(self) -> None:
        """At the end of a step."""
        _apply_window(self)
        np.fft.rfft(self.windowed, out=self.spectra)
        if _take_spectra(self) or self.is_faulty:
            self._find_lines()
            lines = np.bitwise_or.reduce(_REACH * (self._lines > 0), axis=1)
            self.faults[:] = Fault.LINE.value * (lines > 0) + Fault.NOISE.value * self.noise
            self.spoiled[:] = lines | EVERY_HERTZ * self.noise
            self.is_faulty = bool(self.faults.any())

    def _find_lines(self) -> None:
        # The slack covers the neighbouring frequencies too, since a line can wander.
        known = np.convolve(self._lines.any(axis=0), np.ones(3), "same") > 0
        recent = self.power[(self.steps - np.arange(SEGMENTS)) % STEADY_SEGMENTS].transpose(1, 2, 0)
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
        spread, slow = np.sort(powers)[(len(powers) - 1) // 2] / powers.max(), _HZ[index] < SLOWING_HZ
        if len(powers) >= CAP_CHANNELS:
            return bool(spread >= (SLOWING_SHARE if slow else SPREAD_SHARE))
        if slow or not spread:
            return False
        # Without the weakest and the strongest segment, which an artifact may have made.
        course = np.sort(self.power[:, powers.argmax(), index - 2 : index + 3].sum(axis=1))
        return bool(course[-2] < STEADY_RATIOS[int(known)] * course[1])


@kernel
def check_spectrum(
    check: SpectrumCheck, samples_uv: NDArray, faults: NDArray, spoiled: NDArray, first_row: int
) -> None:
    """Take samples from this row of the step on, within it, and add the verdict to their faults."""
    count_dead(faults, first_row, check.dead)
    for channel in range(samples_uv.shape[1]):
        kept = check.segment[channel, STEP + first_row :]
        for row in range(len(samples_uv)):
            kept[row] = samples_uv[row, channel]
    for row in range(len(faults) if check.is_faulty else 0):
        for channel in range(faults.shape[1]):
            faults[row, channel] |= check.faults[channel]
            spoiled[row, channel] |= check.spoiled[channel]


@kernel
def _apply_window(check: SpectrumCheck) -> None:
    for channel in range(len(check.segment)):
        segment, windowed = check.segment[channel], check.windowed[channel]
        for index in range(_LENGTH):
            windowed[index] = segment[index] * _WINDOW[index]
        for index in range(STEP):
            segment[index] = segment[STEP + index]


@inline
def _note_likeness(check: SpectrumCheck, view: NDArray, likeness: NDArray) -> None:
    spectra, phases, products, is_alive = check.spectra, check.phases, check.products, check.is_alive
    for index in range(len(_ALIKE)):
        for k in range(0, view.shape[1], LANES_64):
            re = im = every_lane(0.0)
            for channel in range(len(view)):
                weights, y = load(view, (channel, k)), spectra[channel, np.uint64(_ALIKE[index])]
                re, im = re + weights * y.real, im + weights * y.imag
            scale = 1 / (sqrt(re * re + im * im) + 1e-12)
            store(phases, (2 * index, k), re * scale)
            store(phases, (2 * index + 1, k), im * scale)
    products[:] = 0
    add_products(phases, 1 / len(_ALIKE), products)
    for i in range(len(view)):
        for j in range(len(view)):
            # A dead channel keeps its older likeness, and its verdict.
            if is_alive[i] and is_alive[j]:
                likeness[i, j] = products[i, j]


@inline
def _find_noise(check: SpectrumCheck) -> bool:
    """Among the channels that `is_alive` marks. Says whether any channel is noise."""
    likeness, most_alike, noise, is_alive = check.likeness, check.most_alike, check.noise, check.is_alive
    most_alike[:], first_most, most, n_alive, was_all = 0, 0.0, 0.0, 0, True
    for view in range(len(most_alike)):
        most = 0.0
        for i in range(len(noise)):
            for j in range(i if is_alive[i] else 0):
                total = 0.0
                for segment in range(SEGMENTS):
                    total += likeness[segment, view, i, j]
                alike = is_alive[j] * abs(total / SEGMENTS)
                most_alike[view, i], most_alike[view, j] = (
                    max(most_alike[view, i], alike),
                    max(most_alike[view, j], alike),
                )
                most = max(most, alike)
        first_most = most if view == 0 else first_most
    # The first view is the same against any reference. If nothing is alike in it, the channels are judged
    # as they were recorded, so that what they all share counts, as it does against linked ears.
    view, most = (0, first_most) if first_most > NEIGHBOUR_LIKENESS else (len(most_alike) - 1, most)
    for i in range(len(noise)):
        n_alive, was_all = n_alive + is_alive[i], was_all and (noise[i] or not is_alive[i])
    n_noisy = 0
    for i in range(len(noise)):
        if is_alive[i] and n_alive >= CAP_CHANNELS:
            noise[i] = most_alike[view, i] < CAP_LIKENESS[int(noise[i])]
        elif is_alive[i]:
            noise[i] = n_alive >= FEW_CHANNELS and most < FEW_LIKENESS[int(was_all)]
        n_noisy += noise[i] and not check.is_reference[i]
    for i in range(len(noise)):
        noise[i] = 2 * n_noisy > len(noise) if check.is_reference[i] else noise[i]
    return n_noisy > 0


@inline
def _may_have_lines(check: SpectrumCheck) -> bool:
    """Rules out most EEG far sooner than `find_lines` would, since a median is at most twice the mean."""
    mean, n_high, n_channels, lone = check.by_frequency[0], check.by_frequency[1], len(check.noise), 0
    n_high[:] = 0
    for channel in range(n_channels):
        mean[:] = 1e-6
        for back in range(SEGMENTS):
            power = check.power[(check.steps - back) % STEADY_SEGMENTS, channel]
            for k in range(_LAST_LINE + 6):
                mean[k] += power[k] * (1 / SEGMENTS)
        for k in range(_FIRST_LINE, _LAST_LINE + 1):
            around = max(mean[k - 5] + mean[k - 4] + mean[k - 3], mean[k + 3] + mean[k + 4] + mean[k + 5]) * (
                1 / 3
            )
            lone += 2 * mean[k] >= _LONE_TIMES[k] * around
            n_high[k] += 2 * mean[k] >= _COMMON_TIMES[k] * around
    common = 0
    for k in range(_FIRST_LINE, _LAST_LINE + 1):
        common += 2 * n_high[k] >= n_channels
    return lone > 0 or (common > 0 and n_channels >= CAP_CHANNELS)


@kernel
def _take_spectra(check: SpectrumCheck) -> bool:
    """Says whether there is noise, or may be a line."""
    check.steps += 1
    for channel in range(len(check.noise)):
        n_dead = 0.0
        for block in range(N_BLOCKS):
            n_dead += check.dead[block, channel]
        check.is_alive[channel] = n_dead <= STEP // 4
        check.steps_alive[channel] += check.is_alive[channel]
        spectrum, power = check.spectra[channel], check.power[check.steps % STEADY_SEGMENTS, channel]
        for k in range(len(power)):
            power[k] = spectrum[k].real ** 2 + spectrum[k].imag ** 2
    for view in range(len(check.views)):
        _note_likeness(check, check.views[view], check.likeness[check.steps % SEGMENTS, view])
    if check.steps <= SEGMENTS:
        return False
    for channel in range(len(check.noise)):
        # The reference's signal is made of the others', so it is like them even if they are all noise.
        check.is_alive[channel] &= check.steps_alive[channel] > SEGMENTS and not check.is_reference[channel]
    return _find_noise(check) | _may_have_lines(check)
