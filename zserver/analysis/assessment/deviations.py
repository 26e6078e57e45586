"""The largest deviations, and the protocol that an assessment suggests."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Sequence

from zserver.analysis.assessment.findings import MIN_LIVE_Z, Finding, find, shows_live
from zserver.analysis.assessment.scored import DEVIANT_Z, Scored
from zserver.bands import GAMMA_BANDS
from zserver.feedback.protocol import Protocol
from zserver.scores import PAIR_MEASURES
from zserver.sites import OVER_MUSCLE

#: The share of a healthy person's scores that lies beyond DEVIANT_Z.
CHANCE = math.erfc(DEVIANT_Z / math.sqrt(2))
#: Keeps the list short, and one measure from crowding out the others.
MOST_OF_A_MEASURE = 6
#: A reward that rests on more scores follows none of them.
MOST_TRAINED_FINDINGS, MOST_OF_A_FINDING = 2, 4


def largest(scores: Iterable[Scored], most: int = MOST_OF_A_MEASURE) -> list[Scored]:
    """The largest deviations of each measure, by |Z|.

    Those at single sites come first, since an excess at one site echoes in the 18 pairs that hold it.
    Gamma is left out: it is largely muscle, and cannot be trained live.
    """
    gamma = [band.name for band in GAMMA_BANDS]
    deviant = [one for one in scores if abs(one.z) >= DEVIANT_Z and one.score.band not in gamma]
    deviant.sort(key=lambda one: (one.score.measure in PAIR_MEASURES, -abs(one.z)))
    taken: Counter[str] = Counter()
    kept = []
    for one in deviant:
        taken[one.score.measure] += 1
        if taken[one.score.measure] <= most:
            kept.append(one)
    return kept


def muscle_warning(scores: Iterable[Scored]) -> str | None:
    """A caution where a reliable excess of fast activity lies over a muscle."""
    sites = [
        one.score.places[0]
        for one in scores
        if one.score[:2] == ("abs_power", "high_beta") and one.z > 0 and one.reliable
    ]
    suspect = ", ".join(site for site in sites if site in OVER_MUSCLE)
    if not suspect:
        return None
    return (
        f"{suspect}: an excess of high beta here is often tension in the jaw or forehead. Look at the "
        "traces before training it."
    )


def suggest_protocol(
    scores: Sequence[Scored],
    sites: Collection[str],
    absolute_power: bool,
    origin: str,
    findings: Sequence[Finding] | None = None,
) -> Protocol | None:
    """The first findings that can be trained live within these sites, if there are any.

    `findings` are in their rank. None takes those that the scores alone give.
    """
    trainable = [
        [one for one in finding.scores if shows_live(one) and set(one.score.places) <= set(sites)]
        for finding in (find(scores, absolute_power) if findings is None else findings)
    ]
    chosen = list(filter(None, trainable))[:MOST_TRAINED_FINDINGS]
    if not chosen:
        return None
    description = f"What stands out beyond chance in {origin}, for a practitioner to review."
    select = tuple(one.score.id for some in chosen for one in some[:MOST_OF_A_FINDING])
    return Protocol(
        name="suggested", description=description, method="guided", select=select, min_deviation=MIN_LIVE_Z
    )
