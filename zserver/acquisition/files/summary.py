"""What a recording holds, as `zserver info` and the server report it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from zserver.acquisition.files.recording import Recording
from zserver.errors import ZServerError
from zserver.sites import EARS


def summarise(recording: Recording) -> dict[str, Any]:
    """A JSON object. `sd_uv` follows `channels`; the ears, which are not scored, are listed apart."""
    sd_uv, counts = _spread(recording)
    scalp = [index for index, name in enumerate(recording.channels) if name not in EARS]
    warnings = list(recording.warnings)
    if missing := recording.n_samples * len(counts) - int(counts.sum()):
        warnings.append(f"{missing} values are missing; scores are withheld around them.")
    try:
        recording.layout.require_sites()
    except ZServerError as error:
        warnings.append(str(error))
    return recording.layout.describe() | {
        "channels": [recording.channels[index] for index in scalp],
        "ears": [name for name in recording.channels if name in EARS],
        "samples": recording.n_samples,
        "seconds": recording.duration_s,
        "sd_uv": [float(sd_uv[index]) if np.isfinite(sd_uv[index]) else None for index in scalp],
        "segments": [{"onset_s": s.onset_s, "samples": s.stop - s.start} for s in recording.segments],
        "annotations": [annotation._asdict() for annotation in recording.annotations],
        "warnings": warnings,
    }


def _spread(recording: Recording) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Each channel's standard deviation and count of finite values, pooled over chunks (Chan's formula)."""
    count, mean, squares = np.zeros((3, len(recording.channels)))
    with np.errstate(all="ignore"):
        for chunk in recording.chunks():
            finite = np.isfinite(chunk.samples_uv)
            added = finite.sum(axis=0)
            own_mean = chunk.samples_uv.sum(axis=0, where=finite) / np.maximum(added, 1)
            share, shift = added / np.maximum(count + added, 1), own_mean - mean
            squares += np.square(chunk.samples_uv - own_mean).sum(axis=0, where=finite)
            squares += shift**2 * count * share
            mean += shift * share
            count += added
        return np.sqrt(squares / count), count
