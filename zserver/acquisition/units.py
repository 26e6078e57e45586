"""The unit of the samples: what is declared, checked against how large the signal is."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from zserver.settings import UV_PER_UNIT, InputOptions

_SPELLINGS = {
    "uV": r"([uµμ\ufffd]|âµ|micro)v(olts?)?|-6",
    "mV": r"(m|milli)v(olts?)?|-3",
    "nV": r"(n|nano)v(olts?)?|-9",
    "V": r"v(olts?)?|0",  # mne-lsl writes the power of ten
}
_UNSTATED = r"|unknown|none|n/?a|-|\?|a\.?u\.?|raw|counts?|adc|bits?|lsb|normalized"
#: Units of what else is sent under electrodes' names: impedance, power, quality, motion and the like.
_OTHER_QUANTITY = re.compile(
    r"ohm|[ωΩ%°²^/]|hz|db|deg|sec|bpm|percent|^(milli|[kmuµμnf])?(gs?|[sctkma])$", re.I
)

#: RMS from 1 to 30 Hz. Resting EEG has 3 to 30 µV; below the floor is less than any amplifier's own noise.
_FLOOR_UV = 0.1
_CEILING_UV = 1000.0
#: No amplifier's input range reaches this far.
_LARGEST_OFFSET_UV = 5e6
#: What a signal must come to before another unit is believed. Millivolts have the narrowest range, since a
#: shorted input in microvolts would otherwise pass for EEG.
_BELIEVABLE_UV = {"uV": (1.0, 300.0), "V": (0.5, 1000.0), "mV": (2.0, 60.0), "nV": (1.0, 300.0)}


class UnitConclusion(NamedTuple):
    unit: str
    #: (channels,)
    uv_per_count: NDArray[np.float64]
    #: How the unit was decided, for the user.
    note: str
    warnings: tuple[str, ...] = ()
    #: Whether the signal leaves no doubt. Volts from loose electrodes, for one, look like millivolts.
    certain: bool = False


def unit_named(text: str) -> str | None:
    """`uV`, `mV`, `V` or `nV` from any common spelling."""
    spelling = re.sub(r"[\s_]", "", text.lower())
    return next((unit for unit, pattern in _SPELLINGS.items() if re.fullmatch(pattern, spelling)), None)


def could_be_volts(text: str) -> bool:
    return unit_named(text) is not None or bool(re.fullmatch(_UNSTATED, text.strip().lower()))


def could_be_garbled_volts(text: str) -> bool:
    """Whether a unit that is not known could be volts in another script, or damaged on the way."""
    return not _OTHER_QUANTITY.search(text.strip())


def decide_unit(
    declared: Sequence[str], options: InputOptions, samples: NDArray[np.float64] | None, rate_hz: float | None
) -> UnitConclusion:
    """The scale of each channel. `samples` (samples, channels), as sent, let it be checked."""
    conclusion = _judge_unit(declared, options, samples, rate_hz)
    odd = next((text for text in declared if not could_be_volts(text)), None)
    if odd is None or options.unit or options.scale:
        return conclusion
    how = "judged from the signal" if conclusion.certain else "assumed"
    warning = f"The unit {odd[:20]!r} is unknown; {conclusion.unit} is {how}. Give `unit` if that is wrong."
    return conclusion._replace(warnings=(warning, *conclusion.warnings))


def _judge_unit(
    declared: Sequence[str], options: InputOptions, samples: NDArray[np.float64] | None, rate_hz: float | None
) -> UnitConclusion:
    override = "uV" if options.scale else options.unit
    units = [override or unit_named(text) for text in declared]
    stated = [unit for unit in units if unit]
    unit = max(stated, key=stated.count) if stated else "uV"
    scale = np.array([UV_PER_UNIT[own or unit] for own in units]) * (options.scale or 1)
    origin = (
        "as chosen" if override else "as declared" if stated else "assumed, since no known unit is declared"
    )
    if options.scale:
        origin = f"at {options.scale:g} µV a count"

    if samples is None or rate_hz is None or not (sizes := _amplitudes(samples * scale, rate_hz)):
        return UnitConclusion(unit, scale, f"{unit}, {origin}; not checked against the signal")
    band_uv, whole_uv = sizes
    note = f"{unit}, {origin}; the signal is {band_uv:.3g} µV RMS"
    if whole_uv >= _FLOOR_UV and band_uv <= _CEILING_UV:
        return UnitConclusion(unit, scale, note, certain=True)

    gains = {other: UV_PER_UNIT[other] / UV_PER_UNIT[unit] for other in _BELIEVABLE_UV if other != unit}
    offset_uv = np.nanmedian(np.abs(samples * scale))
    possible = {other: gain for other, gain in gains.items() if offset_uv * gain < _LARGEST_OFFSET_UV}
    better = next((other for other, gain in possible.items() if _is_believable(band_uv * gain, other)), None)
    problem = f"Read as {unit} the signal is {band_uv:.3g} µV RMS, where EEG has 3 to 50"
    # Loose electrodes give millivolts too, and read as nanovolts they would look like EEG.
    if override or better is None or better == "nV":
        remedy = f"`unit` to {better}" if better and not options.scale else "`unit` or `scale`"
        return UnitConclusion(
            unit, scale, note, (f"{problem}. Check the electrodes; if the unit is wrong, set {remedy}.",)
        )
    note = f"{better}, judged from the signal, which is then {band_uv * gains[better]:.3g} µV RMS"
    warning = f"{problem}, so it is read as {better}. Give `unit` if that is wrong."
    return UnitConclusion(better, scale * gains[better], note, (warning,), certain=better != "mV")


def _is_believable(amplitude_uv: float, unit: str) -> bool:
    low_uv, high_uv = _BELIEVABLE_UV[unit]
    return low_uv <= amplitude_uv <= high_uv


def _amplitudes(samples: NDArray[np.float64], rate_hz: float) -> tuple[float, float] | None:
    """RMS from 1 to 30 Hz and above 1 Hz: medians over the seconds and channels that carry any signal."""
    length = min(round(rate_hz), len(samples))
    if length < 32:
        return None
    seconds = min(len(samples) // length, 30)
    pieces = samples[: seconds * length].reshape(seconds, length, -1).transpose(0, 2, 1).reshape(-1, length)
    pieces = pieces[(np.abs(pieces) < 1e30).all(axis=1)]
    pieces = pieces[np.ptp(pieces, axis=1) > 0]
    if not len(pieces):
        return None
    ramp = np.linspace(-1, 1, length)
    pieces = pieces - pieces.mean(axis=1, keepdims=True)
    pieces -= np.outer(pieces @ ramp / (ramp @ ramp), ramp)
    window = np.hanning(length)
    power = 2 * np.abs(np.fft.rfft(pieces * window)[:, 1:]) ** 2 / (length * (window @ window))
    in_band = np.fft.rfftfreq(length, 1 / rate_hz)[1:] <= 30
    band, whole = (float(np.sqrt(np.median(part.sum(axis=1)))) for part in (power[:, in_band], power))
    return band, whole
