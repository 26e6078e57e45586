"""Noticing an amplifier whose gain differs from that of the norms."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

#: A disorder moves some bands at some places; a gain moves them all.
SHARE = 0.9
#: Nobody in the normative cohort has a median beyond 0.8.
FAR_MEDIAN_Z = 0.85
#: Fewer scores than one channel gives say too little.
MIN_SCORES = 10


def unmatched_amplifier(
    ids: Sequence[str], mean_z: NDArray[np.floating], gain_removed: bool = False
) -> str | None:
    """A warning if nearly all absolute-power scores are far off one way.

    `mean_z` is each score's instantaneous Z averaged over half a minute or more, NaN where unknown.
    """
    power = np.asarray(mean_z)[np.array([score_id.startswith("abs_power/") for score_id in ids], dtype=bool)]
    power = power[np.isfinite(power)]
    if len(power) < MIN_SCORES:
        return None
    median = np.median(power)
    share = np.mean(power * median > 0)
    if abs(median) < FAR_MEDIAN_Z or share < SHARE:
        return None
    side = "high" if median > 0 else "low"
    found = f"{share:.0%} of the absolute-power scores are {side} (median Z {median:+.1f})."
    if gain_removed:
        return (
            f"{found} The signal has changed since its overall gain was measured. Check the electrodes; a "
            "new session measures the gain again."
        )
    return (
        f"{found} That is rare in people, and suggests an unmatched amplifier or a wrong unit. Before "
        "training absolute power, check `unit`, and then turn on `remove_gain`, or calibrate the amplifier "
        "and give its profile as `amplifier`."
    )
