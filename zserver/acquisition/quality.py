"""What is wrong with each electrode, in words that tell the practitioner what to mend.

This looks at seconds of signal, to advise. The engine's gate looks at every sample, to withhold scores.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from zserver.acquisition.channels import Channels
from zserver.acquisition.lines import SEGMENT_S, find_lines, within

WINDOW_S = 10
#: A long recording is judged on this many windows, spread evenly.
MAX_WINDOWS = 30

FLAT_UV = 0.2
RAIL_UV = 900.0
#: The share of samples that must be missing, or at the end of the range, to be reported.
SHARE = 0.02
MAINS_UV = 10.0
MUSCLE_HZ, MUSCLE_UV = (35, 44), 5.0
#: Bridged electrodes differ by little more than the amplifier's noise: in µV², and relative to their power.
BRIDGE_UV2, BRIDGE_SHARE = 1.0, 0.005
#: A line's height outside alpha, in over half of the channels or in one alone. Each is 2 dB or more beyond
#: any window of the normative cohort.
COMMON_LINE_DB, LONE_LINE_DB = 10, 19


class Problem(NamedTuple):
    #: "missing", "flat", "railed", "mains", "muscle", "line" or "bridged".
    kind: str
    text: str
    frequency_hz: float | None = None


_MISSING = Problem("missing", "samples are missing; check the connection to the amplifier")
_FLAT = Problem("flat", "flat; check that the electrode is plugged in, and is not the reference")
_RAILED = Problem("railed", "at the end of the amplifier's range; refit the electrode")
_MUSCLE = Problem("muscle", "muscle activity; relax the jaw, forehead and neck")


def assess(
    samples_uv: NDArray[np.float64], rate_hz: float, channels: Sequence[str]
) -> dict[str, tuple[Problem, ...]]:
    """Each channel's problems in (samples, channels) of unfiltered signal; none means good.

    Lines need 8 s, and nothing is judged on under 1 s. Of several windows, half must show a problem.
    """
    length = min(round(WINDOW_S * rate_hz), len(samples_uv))
    if length < rate_hz:
        return dict.fromkeys(channels, ())
    windows = min(len(samples_uv) // length, MAX_WINDOWS)
    seen: list[list[Problem]] = [[] for _ in channels]
    for start in np.linspace(len(samples_uv) - length, 0, windows).astype(int):
        for index, problem in _problems(samples_uv[start : start + length], rate_hz, channels):
            seen[index].append(problem)
    return {name: _lasting(problems, windows) for name, problems in zip(channels, seen, strict=True)}


def summarise(quality: Mapping[str, Sequence[Problem]]) -> list[str]:
    """One sentence per problem, naming the channels that have it."""
    names: dict[str, list[str]] = {}
    for channel, problems in quality.items():
        for problem in problems:
            names.setdefault(problem.text, []).append(channel)
    return [
        f"{'All channels' if 1 < len(channels) == len(quality) else ', '.join(channels)}: {text}."
        for text, channels in names.items()
    ]


def _lasting(problems: list[Problem], windows: int) -> tuple[Problem, ...]:
    kinds = Counter(problem.kind for problem in problems)
    return tuple(
        Counter(problem for problem in problems if problem.kind == kind).most_common(1)[0][0]
        for kind, count in kinds.items()
        if 2 * count >= windows
    )


def _problems(
    window_uv: NDArray[np.float64], rate_hz: float, channels: Sequence[str]
) -> Iterator[tuple[int, Problem]]:
    working: dict[int, NDArray[np.float64]] = {}
    for index, trace_uv in enumerate(np.ascontiguousarray(window_uv.T)):
        present = np.abs(trace_uv) < 1e12
        if present.mean() < 1 - SHARE:
            yield index, _MISSING
        elif problem := _dead(trace_uv[present], rate_hz):
            if problem is not _FLAT or channels[index] not in Channels.of(channels).at_reference:
                yield index, problem
        elif present.all():
            working[index] = trace_uv
        else:
            rows = np.flatnonzero(present)
            working[index] = np.interp(np.arange(len(present)), rows, trace_uv[rows])
    if not working:
        return
    indices = list(working)
    frequencies_hz, spectra = _spectra(np.array(list(working.values())), rate_hz)
    for row, problem in (
        *_noise(frequencies_hz, spectra),
        *_lines(frequencies_hz, spectra),
        *_bridges(frequencies_hz, spectra, [channels[index] for index in indices]),
    ):
        yield indices[row], problem


def _dead(trace_uv: NDArray[np.float64], rate_hz: float) -> Problem | None:
    latest_uv = trace_uv[-round(rate_hz) :]
    if latest_uv.std() < FLAT_UV:
        return _RAILED if abs(latest_uv.mean()) >= RAIL_UV else _FLAT
    clipped = any(np.mean(trace_uv == end) > SHARE for end in (trace_uv.min(), trace_uv.max()))
    return _RAILED if clipped else None


def _spectra(traces_uv: NDArray[np.float64], rate_hz: float) -> tuple[NDArray, NDArray]:
    """Overlapping spectra, (channels, frequencies, segments), scaled so that |x|² sums to µV²."""
    if (factor := int(rate_hz // 200)) > 1:
        # Only here, since it takes half a second to import.
        from scipy import signal

        traces_uv = signal.resample_poly(signal.detrend(traces_uv), 1, factor, axis=1)
        rate_hz /= factor
    length = min(round(SEGMENT_S * rate_hz), traces_uv.shape[1])
    segments = sliding_window_view(traces_uv, length, axis=1)[:, :: length - 3 * length // 4]
    ramp, window = np.arange(length) - (length - 1) / 2, np.hanning(length + 1)[:-1]
    segments = segments - segments.mean(axis=2, keepdims=True)
    segments -= np.einsum("cst,t->cs", segments, ramp / (ramp @ ramp))[..., None] * ramp
    spectra = np.fft.rfft(segments * (window * np.sqrt(2 / (length * (window @ window)))))
    return np.fft.rfftfreq(length, 1 / rate_hz), spectra.swapaxes(1, 2)


def _noise(frequencies_hz: NDArray[np.float64], spectra: NDArray) -> Iterator[tuple[int, Problem]]:
    power = np.abs(spectra) ** 2
    mains = {hz: np.median(power[:, np.abs(frequencies_hz - hz) <= 1].sum(axis=1), axis=1) for hz in (50, 60)}
    muscle = power[:, within(frequencies_hz, MUSCLE_HZ)]
    # The median over frequencies keeps a line from passing for muscle; ln 2 is the median of noise's power.
    muscle_uv2 = (
        np.median(muscle, axis=(1, 2)) * muscle.shape[1] / np.log(2) if muscle.size else 0 * mains[50]
    )
    for row in range(len(power)):
        hz = 50 if mains[50][row] >= mains[60][row] else 60
        if mains[hz][row] > max(MAINS_UV**2, muscle_uv2[row]):
            yield row, Problem("mains", f"{hz} Hz mains hum; check the contact and the ground electrode", hz)
        if muscle_uv2[row] > MUSCLE_UV**2:
            yield row, _MUSCLE


def _lines(frequencies_hz: NDArray[np.float64], spectra: NDArray) -> Iterator[tuple[int, Problem]]:
    """The strongest line of each channel, which among harmonics is normally the fundamental."""
    if spectra.shape[2] < 5:
        return
    lines = find_lines(frequencies_hz, np.abs(spectra) ** 2, COMMON_LINE_DB, LONE_LINE_DB)
    affected, strength = lines > 0, lines.sum(axis=0)
    for row in np.flatnonzero(affected.any(axis=1)):
        hz = round(float(frequencies_hz[np.argmax(strength * affected[row])]), 2)
        text = (
            f"a narrow line near {hz:.1f} Hz, probably electrical, which spoils its band; "
            "move or switch off nearby equipment"
        )
        yield int(row), Problem("line", text, hz)


def _bridges(
    frequencies_hz: NDArray[np.float64], spectra: NDArray, channels: Sequence[str]
) -> Iterator[tuple[int, Problem]]:
    band = spectra[:, within(frequencies_hz, (2, 30))].reshape(len(spectra), -1)
    cross = (band @ band.conj().T).real / spectra.shape[2]
    total = np.add.outer(cross.diagonal(), cross.diagonal())
    bridged = total - 2 * cross < np.minimum(BRIDGE_UV2, BRIDGE_SHARE * total)
    np.fill_diagonal(bridged, False)
    for row in np.flatnonzero(bridged.any(axis=1)):
        others = ", ".join(channels[other] for other in np.flatnonzero(bridged[row])[:4])
        yield int(row), Problem("bridged", f"the same signal as {others}; wipe off the gel between them")
