"""The cross-spectral matrix of clean selections."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import signal

from zserver.acquisition.files import Recording
from zserver.analysis.fft.selections import Selections, Span, prepare, select
from zserver.analysis.fft.splicing import band_pass, splice
from zserver.bands import GAMMA_BANDS, RATE_HZ, Band
from zserver.errors import ZServerError
from zserver.signal_path import Taps

EPOCH_SAMPLES = 256
BIN_HZ = RATE_HZ / EPOCH_SAMPLES
FREQUENCIES_HZ = np.arange(0, GAMMA_BANDS[-1].high_hz, BIN_HZ)
TAPER = signal.get_window("hann", EPOCH_SAMPLES)
#: Consecutive epochs are averaged in this many blocks, whose scatter gives a recording's standard errors.
BLOCKS = 16
MIN_CLEAN_S = 10
#: A rate carries frequencies up to about this share of itself; above, anti-alias filters take over.
USABLE_SHARE_OF_RATE = 0.4


@dataclass(frozen=True)
class FftOptions:
    #: False takes successive epochs.
    overlap: bool = True
    splice_correction: bool = True


@dataclass(frozen=True)
class CrossSpectra:
    """Element [i, j] is the mean of Xi·conj(Xj), in µV² per bin: its angle is positive where i leads."""

    channels: tuple[str, ...]
    #: (blocks, bins, channels, channels), on FREQUENCIES_HZ.
    blocks: NDArray[np.complex128]
    #: (blocks,) the number of epochs in each.
    weights: NDArray[np.float64]
    #: Bands that reach above this are not carried by the source.
    top_hz: float

    def mean(self, part: slice = slice(None)) -> NDArray[np.complex128]:
        """(bins, channels, channels) over all the blocks, or some."""
        return np.average(self.blocks[part], axis=0, weights=self.weights[part])


def recording_spectra(
    recording: Recording,
    montage: str = "linked-ears",
    equaliser: Taps | None = None,
    spans: Sequence[Span] | None = None,
    keep: Sequence[str] | None = None,
    gain: float = 1.0,
) -> CrossSpectra:
    """The cross-spectra of a recording's clean stretches, by the method that norms are built with."""
    prepared = prepare(recording, montage, equaliser, keep, gain=gain)
    return cross_spectra(select(prepared, spans), recording.rate_hz)


def cross_spectra(
    selections: Selections, source_rate_hz: float, options: FftOptions | None = None
) -> CrossSpectra:
    coefficients = epoch_coefficients(selections, options or FftOptions())
    blocks = np.array_split(coefficients, min(BLOCKS, len(coefficients)))
    products = np.array([b.transpose(1, 2, 0) @ b.transpose(1, 0, 2).conj() / len(b) for b in blocks])
    power = np.square(np.abs(coefficients)).mean(axis=0)
    return CrossSpectra(
        selections.channels,
        products,
        np.array([len(block) for block in blocks], dtype=float),
        _top_hz(power, source_rate_hz),
    )


def epoch_coefficients(selections: Selections, options: FftOptions) -> NDArray[np.complex128]:
    """Fourier coefficients (epochs, bins, channels), scaled so that squares sum to power in µV²."""
    pieces = selections.pieces_uv
    spliced = splice(pieces, align=options.splice_correction) if pieces else np.empty((0, 0))
    if len(spliced) < MIN_CLEAN_S * RATE_HZ:
        raise ZServerError(
            f"Only {len(spliced) / RATE_HZ:.1f} s of EEG is clean or selected, and {MIN_CLEAN_S} s is the "
            "least that can be analysed. Record for longer, mend the electrodes, or select more."
        )
    step = EPOCH_SAMPLES // 4 if options.overlap else EPOCH_SAMPLES
    coefficients = _transform(spliced, step)
    if options.splice_correction:
        filtered = slice(band_bins(GAMMA_BANDS[-1]).start)
        coefficients[:, filtered] = _transform(band_pass(spliced), step)[:, filtered]
    return coefficients


def band_bins(band: Band) -> slice:
    """The bins from a band's lower edge up to, but without, its upper edge."""
    # The taper spreads 50 Hz mains into the bin below it.
    high_hz = min(band.high_hz, 50 - BIN_HZ)
    return slice(round(band.low_hz / BIN_HZ), round(high_hz / BIN_HZ))


def _transform(samples_uv: NDArray[np.float64], step: int) -> NDArray[np.complex128]:
    epochs = sliding_window_view(samples_uv, EPOCH_SAMPLES, axis=0)[::step]
    tapered = (epochs - epochs.mean(axis=-1, keepdims=True)) * TAPER
    coefficients = np.fft.rfft(tapered)[..., : len(FREQUENCIES_HZ)].transpose(0, 2, 1)
    return coefficients * np.sqrt(2 / (EPOCH_SAMPLES * np.square(TAPER).sum()))


def _top_hz(power: NDArray[np.float64], source_rate_hz: float) -> float:
    """The upper edge of the last gamma band that neither the rate nor a low-pass filter has emptied."""
    level = np.median(power, axis=1)
    floor = np.median(level[band_bins(Band("", 25, 30))]) / 30
    top_hz = GAMMA_BANDS[0].low_hz
    for band in GAMMA_BANDS:
        if (
            band.high_hz > USABLE_SHARE_OF_RATE * source_rate_hz
            or np.percentile(level[band_bins(band)], 25) < floor
        ):
            break
        top_hz = band.high_hz
    return top_hz
