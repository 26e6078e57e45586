"""Whether a channel of zeros is the reference or a dead electrode, where the source does not say.

The head conducts, so the signal is small near the reference and grows with the distance from it.
"""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from zserver.sites import NEIGHBOURS, SITES

#: Less signal than this is no evidence.
EVIDENCE_S = 6
#: The usual scalp references, each with the largest `_remoteness` at which it is believed. No dead electrode
#: came under these in the recordings of benchmarks/references.py.
SCALP_LIMITS = {"Cz": 0.3, "Pz": 0.4}
#: The mean of all sites has 0.2 or more of a site's power against an electrode, and 0.01 against the average.
MIN_COMMON_SHARE = 0.1
#: Against an ear the top of the head has more power than the temples. With under this share, it is no ear.
MIN_TOP_SHARE = 0.5
TOP, TEMPLES = ("Fz", "C3", "C4", "Pz"), ("T3", "T4", "T5", "T6")

#: Half of a flat channel's samples are this near to its middle.
_FLAT_UV = 0.5
#: An EDF file's steps turn zero into a constant of up to this size.
_ZERO_UV = 1.0
#: An input that is wired to the reference may still have an offset of its own.
_OFFSET_UV = 100.0

#: By channel, (samples,).
Traces = Mapping[str, NDArray[np.float64]]


def is_flat(trace_uv: NDArray[np.float64]) -> bool:
    """Also true of a channel with no numbers in it."""
    present = trace_uv[np.abs(trace_uv) < 1e12]
    return not len(present) or bool(np.median(np.abs(present - np.median(present))) < _FLAT_UV)


def rests_near_zero(trace_uv: NDArray[np.float64]) -> bool:
    """Flat, and neither missing nor at the end of the amplifier's range."""
    return is_flat(trace_uv) and bool(np.mean(np.abs(trace_uv) < _OFFSET_UV) > 0.5)


def is_zero(trace_uv: NDArray[np.float64]) -> bool:
    """Zero by arithmetic. An electrode that is off or shorted still has the amplifier's noise."""
    present = trace_uv[np.isfinite(trace_uv)]
    return bool(len(present) and np.abs(present).max() <= _ZERO_UV and np.ptp(present) < 1e-3)


def scalp_candidate(traces: Traces) -> str | None:
    """A usual reference that is zero in a full cap with no other flat site."""
    if not set(SITES) <= set(traces):
        return None
    flat = [site for site in SITES if is_flat(traces[site])]
    return flat[0] if len(flat) == 1 and flat[0] in SCALP_LIMITS and is_zero(traces[flat[0]]) else None


def is_scalp_reference(site: str, traces: Traces, rate_hz: float) -> bool:
    """Of a `scalp_candidate`."""
    others = [name for name in SITES if name != site]
    spectra = _spectra(traces, others, rate_hz)
    if spectra is None:
        return False
    common_share = _power(spectra.mean(axis=0)) / np.median([_power(row) for row in spectra])
    near = np.isin(others, NEIGHBOURS[site])
    return bool(
        common_share > MIN_COMMON_SHARE and _remoteness(spectra[near], spectra[~near]) < SCALP_LIMITS[site]
    )


def is_against_the_top(traces: Traces, rate_hz: float) -> bool:
    """Whether the reference is plainly on top of the head, so that a flat ear is a dead one."""
    spectra = _spectra(traces, [*TOP, *TEMPLES], rate_hz)
    return spectra is not None and _power(spectra[: len(TOP)]) < MIN_TOP_SHARE * _power(spectra[len(TOP) :])


def _remoteness(near: NDArray, far: NDArray) -> float:
    """Small if the reference lies among the near sites: they are weak, and their mean is weaker still."""
    between = np.median([_power(near[a] - near[b]) for a in range(len(near)) for b in range(a)])
    return float(_power(near.mean(axis=0)) / (between + 1e-12) * _power(near) / _power(far))


def _spectra(traces: Traces, names: list[str], rate_hz: float) -> NDArray | None:
    """(channels, seconds, 2 to 30 Hz). Each second and frequency weighs the same, so no blink rules."""
    length = round(rate_hz)
    if length < 64 or not all(name in traces and not is_flat(traces[name]) for name in names):
        return None
    samples_uv = np.array([traces[name] for name in names])
    seconds = samples_uv[:, : samples_uv.shape[1] // length * length].reshape(len(names), -1, length)
    seconds = seconds[:, (np.abs(seconds) < 1e12).all(axis=(0, 2))]
    if seconds.shape[1] < EVIDENCE_S:
        return None
    spectra = np.fft.rfft((seconds - seconds.mean(axis=2, keepdims=True)) * np.hanning(length))[..., 2:31]
    return spectra / np.sqrt(np.mean(np.abs(spectra) ** 2, axis=0) + 1e-20)


def _power(spectra: NDArray) -> float:
    return float(np.mean(np.abs(spectra) ** 2)) + 1e-20
