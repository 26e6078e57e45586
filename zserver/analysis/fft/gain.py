"""The overall gain of a whole recording, for the analyses that see all of it at once."""

import contextlib
from collections.abc import Callable, Mapping
from itertools import islice

import numpy as np

from zserver.acquisition.files import Recording
from zserver.engine.rough_gain import rough_gain
from zserver.errors import ZServerError
from zserver.norms.gain import MIN_BANDS, measured_gain
from zserver.norms.kinds import Links
from zserver.norms.level import Level, is_power

#: The first guess rests on about this many seconds, spread over the recording.
_ROUGH_S = 60


def screening_gain(recording: Recording, level: Level | None, links_at: Callable[[float], Links]) -> float:
    """The gain that the limits for artifacts are to follow: 1 unless there is a level to remove.

    `links_at` gives the recording's row of links, with artifacts judged at a gain.
    """
    if level is None:
        return 1.0
    second, step = round(recording.rate_hz), max(1, int(recording.duration_s / _ROUGH_S))
    seconds = [c.samples_uv for c in islice(recording.chunks(1), 0, None, step) if len(c.times_s) == second]
    gain = (rough_gain(np.concatenate(seconds), recording.rate_hz) if seconds else None) or 1.0
    # If too little is clean, the analysis itself says so.
    with contextlib.suppress(ZServerError):
        gain = gain_of(by_id(links_at(gain)), level)
    return gain


def by_id(links: Links) -> dict[str, float]:
    return dict(zip(links.ids, links.rows[0].tolist(), strict=True))


def gain_of(links: Mapping[str, float], level: Level) -> float:
    """The amplitude over the norm's."""
    gain = measured_gain(links, level)
    if gain is None:
        raise ZServerError(
            f"The overall gain cannot be measured: that needs clean EEG in {MIN_BANDS} of the five main "
            "bands. Mend the equipment and record again, or turn off `remove_gain`."
        )
    return gain


def without_gain(links: Links, gain: float | None) -> Links:
    if gain is None:
        return links
    return links._replace(rows=links.rows - 2 * np.log(gain) * is_power(links.ids))
