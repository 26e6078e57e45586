"""The costly step of a sift: cubic-spline envelopes of all channels, along many directions."""

import numpy as np
from numpy.typing import NDArray

from zserver.engine.jit import inline, summing_kernel

f32 = np.float32
#: Extrema mirrored beyond each end, which keep a spline from swinging there.
_MIRRORED = 2
#: Channels are padded to whole vectors of this many.
_LANES = 8


def local_mean(
    samples: NDArray[np.float64], directions: NDArray[np.float64]
) -> tuple[NDArray[np.float64], NDArray[np.float32]] | None:
    """The envelopes' mean (samples, channels) and half-distance (samples,), averaged over directions.

    None if no direction shows an oscillation.
    """
    n, channels = samples.shape
    padded = np.zeros((n, channels + -channels % _LANES), f32)
    padded[:, :channels] = samples
    most = n // 2 + 2 * _MIRRORED + 1
    mean, amplitude = np.zeros_like(padded), np.zeros(n, f32)
    knots, splines = np.empty((2, most), np.int64), np.empty((2, most, 2, padded.shape[1]), f32)
    used = _accumulate(padded, directions @ samples.T, knots, splines, np.empty(most, f32), mean, amplitude)
    return (mean[:, :channels] / np.float64(2 * used), amplitude / (2 * used)) if used else None


@inline
def _find_knots(projection: NDArray, sign: int, knots: NDArray) -> int:
    """The times of the maxima of sign × projection, with their mirror images; 0 if there are too few."""
    count, last = _MIRRORED, len(projection) - 1
    for t in range(1, last):
        here = sign * projection[t]
        knots[count] = t
        count += (here > sign * projection[t - 1]) & (here >= sign * projection[t + 1])
    if count < 2 * _MIRRORED:
        return 0
    for k in range(_MIRRORED):
        knots[_MIRRORED - 1 - k] = -knots[_MIRRORED + k]
        knots[count + k] = 2 * last - knots[count - 1 - k]
    return count + _MIRRORED


@inline
def _fit(samples: NDArray, knots: NDArray, spline: NDArray, upper: NDArray) -> None:
    """Natural splines, by the Thomas algorithm: each knot's value, and a sixth of its curvature."""
    last, lanes, count = len(samples) - 1, samples.shape[1], len(knots)
    for k in range(count):
        row = samples[last - abs(last - abs(knots[k]))]
        for c in range(lanes):
            spline[k, 0, c], spline[k, 1, c] = row[c], 0
    upper[0] = 0
    for k in range(1, count - 1):
        before, after = f32(knots[k] - knots[k - 1]), f32(knots[k + 1] - knots[k])
        pivot = f32(1) / (f32(2) * (before + after) - before * upper[k - 1])
        upper[k] = after * pivot
        left, here, right, per_before, per_after = (
            spline[k - 1],
            spline[k],
            spline[k + 1],
            f32(1) / before,
            f32(1) / after,
        )
        for c in range(lanes):
            bend = (right[0, c] - here[0, c]) * per_after - (here[0, c] - left[0, c]) * per_before
            here[1, c] = (bend - before * left[1, c]) * pivot
    for k in range(count - 2, 0, -1):
        here, right, factor = spline[k, 1], spline[k + 1, 1], upper[k]
        for c in range(lanes):
            here[c] -= factor * right[c]


@inline
def _weights(t: int, start: int, end: int) -> tuple[f32, f32, f32, f32]:
    width = f32(end - start)
    right = f32(t - start) / width
    left = f32(1) - right
    return (
        left,
        right,
        (left * left - f32(1)) * left * width * width,
        (right * right - f32(1)) * right * width * width,
    )


@inline
def _value(spline: NDArray, k: int, c: int, w: tuple[f32, f32, f32, f32]) -> f32:
    here, following = np.uint64(k), np.uint64(k + 1)
    return (
        w[0] * spline[here, 0, c] + w[1] * spline[following, 0, c]
        + w[2] * spline[here, 1, c] + w[3] * spline[following, 1, c]
    )  # fmt: skip


@summing_kernel
def _accumulate(
    samples: NDArray, projections: NDArray, knots: NDArray, splines: NDArray, scratch: NDArray,
    mean: NDArray, amplitude: NDArray,
) -> int:  # fmt: skip
    used, peaks, troughs, top, bottom = 0, knots[0], knots[1], splines[0], splines[1]
    for direction in range(len(projections)):
        n_peaks = _find_knots(projections[direction], 1, peaks)
        n_troughs = _find_knots(projections[direction], -1, troughs)
        if not (n_peaks and n_troughs):
            continue
        used += 1
        _fit(samples, peaks[:n_peaks], top, scratch)
        _fit(samples, troughs[:n_troughs], bottom, scratch)
        i = j = _MIRRORED - 1
        for t in range(len(samples)):
            i += t > peaks[i + 1]
            j += t > troughs[j + 1]
            above, below = _weights(t, peaks[i], peaks[i + 1]), _weights(t, troughs[j], troughs[j + 1])
            distance = f32(0)
            for c in range(samples.shape[1]):
                high, low = _value(top, i, c, above), _value(bottom, j, c, below)
                mean[t, c] += high + low
                distance += (high - low) * (high - low)
            amplitude[t] += np.sqrt(distance)
    return used
