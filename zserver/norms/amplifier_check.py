"""Noticing an amplifier whose gain differs from that of the norms."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

#: A brain raises some bands at some places; a gain raises them all.
FAR_Z = 0.75
SHARE = 0.85
#: Fewer scores than one channel gives say too little.
MIN_SCORES = 10


def unmatched_amplifier(ids: Sequence[str], mean_z: NDArray[np.floating]) -> str | None:
    """A warning if nearly all absolute-power scores are far off one way.

    `mean_z` is each score's instantaneous Z averaged over half a minute or more, NaN where unknown.
    """
    power = np.asarray(mean_z)[np.array([score_id.startswith("abs_power/") for score_id in ids], dtype=bool)]
    power = power[np.isfinite(power)]
    if len(power) < MIN_SCORES:
        return None
    for sign, direction in ((1, "high"), (-1, "low")):
        share = np.mean(sign * power > FAR_Z)
        if share >= SHARE:
            return (
                f"{share:.0%} of the absolute-power scores are {direction} (median Z {np.median(power):+.1f}), "
                "which suggests an unmatched amplifier or a wrong unit. Check --unit, or run `zserver "
                "calibrate` and give its profile with --amplifier. Until then, do not train absolute power."
            )
    return None
