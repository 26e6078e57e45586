"""An assessment's overall distance from the norm in words, or why it has none."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from zserver.analysis.assessment.scored import Scored
from zserver.norms.distance import MIN_PEOPLE, feature_values
from zserver.norms.select import Norm
from zserver.scores import Score
from zserver.wording import listed

#: A shorter recording scatters more than those of the norms, which would read as distance.
MIN_CLEAN_S = 30
#: One healthy person in twenty lies further out.
UNUSUAL_PERCENTILE = 95


def overall_distance(
    scores: Sequence[Scored], norm: Norm, clean_s: float, obstacle: str | None
) -> dict[str, Any]:
    """As JSON values. `obstacle` is a clause that says why the scores cannot be trusted, if they cannot."""
    if obstacle:
        return _withheld(obstacle)
    if norm.level:
        return _withheld("it rests on absolute power, whose overall level has been removed")
    if norm.coverage.status == "extrapolated":
        return _withheld("the norms hold too few people of this age")
    if norm.coverage.people < MIN_PEOPLE:
        return _withheld(
            f"it needs {MIN_PEOPLE} people of this age in the norms, which hold {norm.coverage.people}"
        )
    if norm.distances is None:
        return _withheld("these norms hold none; a table built now from complete recordings has one")
    if clean_s < MIN_CLEAN_S:
        return _withheld(f"it needs {MIN_CLEAN_S} s of clean EEG")
    z = {one.score.id: one.z for one in scores if np.isfinite(one.z)}
    needed = [Score.parse(name) for ids in norm.distances.features for name in ids if name not in z]
    if needed:
        sites = dict.fromkeys(score.places[0] for score in needed if len(score.places) == 1)
        return _withheld(f"it needs sound EEG from {listed(sites) or 'every site'}")

    distance = norm.distances.of(feature_values(norm.distances.features, z))
    percentile, healthy = norm.distances.percentile(distance), norm.distances.healthy
    nearer = int((healthy < distance).sum())
    than = "all" if nearer == len(healthy) else nearer
    rank = f"further out than {than} of {len(healthy)} healthy people" if nearer else "very near the norm"
    text = f"Taken as a whole, this EEG is within the usual range: it lies {rank}."
    if percentile > UNUSUAL_PERCENTILE:
        text = f"Taken as a whole, this EEG is unusual: it lies {rank}, which artifacts can also cause."
    return {"percentile": percentile, "text": text, "mahalanobis": distance, "people": len(healthy)}


def _withheld(reason: str) -> dict[str, Any]:
    return {"percentile": None, "text": f"No overall distance from the norm is given, since {reason}."}
