"""Findings: deviations of one measure, band and direction at neighbouring sites, beyond chance.

Among thousands of scores a healthy person has hundreds beyond ±2, so each limit allows for their number.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from zserver.analysis.assessment.focal import Focal
from zserver.analysis.assessment.scored import Scored
from zserver.bands import BANDS, MAIN_BANDS
from zserver.engine.montage import NEIGHBOURS
from zserver.feedback.goal import chance_limit, may_be_artifact
from zserver.functions import Function
from zserver.scores import MEASURES, RATIOS, Score

#: How often any of a measure's scores would pass its limit, if they were Gaussian and independent.
FALSE_ALARMS = 0.02
#: Real tails are heavier, so each limit is this many times further out. These fit the shipped cohort.
MARGINS = dict.fromkeys(MEASURES, 1.12) | {"asymmetry": 1.4}
FOCAL_MARGIN = 1.25
#: And this many times further again where the norms are extrapolated from few people or none.
EXTRAPOLATED_MARGIN = 1.2
#: A shorter recording scatters more than those of the norms, so the limits rise by this power of the ratio.
FULL_CLEAN_S, SHORT_POWER = 120, 0.1
#: What may be muscle or eye movement counts this much. So does a focal deficit, which may be the electrode.
DOUBTFUL_SHARE = 0.8
#: The other scores of a finding reach this share of the limit.
MEMBER_STRENGTH = 0.5
#: Two sites with less coherence than this have no steady lag.
MIN_PHASE_COHERENCE = 0.1
#: These scores are known to deviate already, and a live Z is only a quarter to a half of its FFT Z.
MIN_LIVE_Z = 0.4

_EDGES_HZ = {band.name: (band.low_hz, band.high_hz) for band in BANDS}
_MAIN = (*(band.name for band in MAIN_BANDS), *RATIOS)


class Finding(NamedTuple):
    #: The strongest score, which leads. It is also among `scores`.
    lead: Scored
    #: In the order in which they are trained.
    scores: tuple[Scored, ...]
    #: The lead's evidence over its limit, so 1 or more.
    strength: float
    #: Whether the evidence is that it stands out of the rest of the head.
    focal: bool


def find(
    scores: Sequence[Scored],
    absolute_power: bool,
    people: float = math.inf,
    focal: Focal | None = None,
    complaints: Sequence[Function] = (),
    extrapolated: bool = False,
    clean_s: float = FULL_CLEAN_S,
) -> list[Finding]:
    """The findings in their rank: by complaint, then by strength. Complaints change only the order."""
    alike, margin = defaultdict(list), EXTRAPOLATED_MARGIN if extrapolated else 1
    margin *= max(1, FULL_CLEAN_S / clean_s) ** SHORT_POWER
    for lone in _steady(_candidates(scores, absolute_power), people, focal or {}):
        alike[lone.lead.score[:2], lone.lead.z > 0].append(lone._replace(strength=lone.strength / margin))
    found = [finding for lones in alike.values() for finding in _joined(lones, complaints)]

    # One excess echoes in other measures and in sub-bands. The plainest form that shows live is kept.
    def plainness(finding: Finding) -> tuple[bool, int, bool, float]:
        measure, band, _ = finding.lead.score
        live = any(map(shows_live, finding.scores))
        return not live, MEASURES.index(measure), band not in _MAIN, -finding.strength

    kept: list[Finding] = []
    for finding in sorted(found, key=plainness):
        if not any(_echoes(finding, other) for other in kept):
            kept.append(finding)
    return sorted(kept, key=lambda finding: (complaint_rank(finding.scores, complaints), -finding.strength))


def shows_live(one: Scored) -> bool:
    """Whether a guided protocol would pick it, and train it the right way."""
    return math.copysign(1, one.z) * one.instantaneous_z >= MIN_LIVE_Z


def complaints_at(scores: Iterable[Scored], complaints: Sequence[Function]) -> list[str]:
    """The ids of the complaints at whose sites any of these scores lies."""
    sites = _sites(scores)
    return [complaint.id for complaint in complaints if not sites.isdisjoint(complaint.sites)]


def complaint_rank(scores: Iterable[Scored], complaints: Sequence[Function]) -> int:
    """0 at the sites of the worst complaint, and last at those of none."""
    sites = _sites(scores)
    return next((rank for rank, one in enumerate(complaints) if sites & set(one.sites)), len(complaints))


def _sites(scores: Iterable[Scored]) -> set[str]:
    return {site for one in scores for site in one.score.places}


def _candidates(scores: Sequence[Scored], absolute_power: bool) -> list[Scored]:
    """Gamma is left out: it is largely muscle, and cannot be trained live."""
    incoherent = {
        one.score._replace(measure="phase")
        for one in scores
        if one.score.measure == "coherence" and one.value < MIN_PHASE_COHERENCE
    }
    return [
        one
        for one in scores
        if math.isfinite(one.z)
        and (one.score.band in _EDGES_HZ or one.score.band in RATIOS)
        and one.score not in incoherent
        and (absolute_power or one.score.measure != "abs_power")
    ]


def _steady(scores: Sequence[Scored], people: float, focal: Focal) -> Iterator[Finding]:
    """Each score that stands out in both halves, as a finding of its own. Most have a strength under 1."""
    counts = Counter(one.score.measure for one in scores)
    limits = {
        measure: _for_people(MARGINS[measure] * chance_limit(count, FALSE_ALARMS), people)
        for measure, count in counts.items()
    }
    focal_limit = FOCAL_MARGIN * chance_limit(len(MAIN_BANDS) * max(len(_sites(scores)), 1), FALSE_ALARMS)
    # The bands share their covariance, so few people cost less here than Student's t would ask.
    focal_limit *= 1 + 1 / people
    for one in scores:
        measure, band, places = one.score
        own = abs(one.z) / limits[measure] if one.reliable else 0
        evidence = focal.get((band, places[0]), 0) if measure.endswith("_power") else 0
        # It is negative, and so ignored, where the score itself lies on the other side of the norm.
        against_head = math.copysign(1, one.z) * evidence / focal_limit
        against_head *= 1 if one.z > 0 else DOUBTFUL_SHARE
        if own or against_head >= MEMBER_STRENGTH:
            share = DOUBTFUL_SHARE if is_doubtful(one.score) else 1
            yield Finding(one, (one,), share * max(own, against_head), against_head > own)


def _for_people(limit: float, people: float) -> float:
    """The Z score that is as rare as a Gaussian's `limit`, given that the norm's SD is from few people."""
    if math.isinf(people):
        return limit
    # A Z score is Student's t, shrunk by the widening in `Fit.sd`.
    return float(stats.t.isf(stats.norm.sf(limit), people - 1) / np.sqrt(1 + 2 / max(people - 3, 1)))


def is_doubtful(score: Score) -> bool:
    """Whether it is often moved by muscle or the eyes. High beta is, at any site."""
    at_sites = (Score("abs_power", score.band, (site,)).id for site in score.places)
    return "high_beta" in score.band or any(map(may_be_artifact, at_sites))


def _joined(lones: list[Finding], complaints: Sequence[Function]) -> Iterator[Finding]:
    """Each score that is beyond chance gathers those beside it, strongest first."""
    left = sorted(lones, key=lambda lone: -lone.strength)
    while left and left[0].strength >= 1:
        first = left[0]
        members = [first]
        for member in members:
            # A focal finding is a site and its neighbours. Any other spreads as far as it reaches.
            if member is first or not first.focal:
                members += [lone for lone in left if lone not in members and _beside(lone.lead, member.lead)]
        left = [lone for lone in left if lone not in members]
        rest = sorted(members[1:], key=lambda lone: (complaint_rank(lone.scores, complaints), -lone.strength))
        yield first._replace(scores=tuple(lone.lead for lone in (first, *rest)))


def _beside(one: Scored, other: Scored) -> bool:
    """Whether two sites are neighbours, or two pairs share one site and the other two are neighbours."""
    apart = set(one.score.places) ^ set(other.score.places)
    return len(apart) == 2 and max(apart) in NEIGHBOURS.get(min(apart), ())


def _echoes(finding: Finding, other: Finding) -> bool:
    """Whether the other finding, at the same sites, would cause this one."""
    measure, band, places = finding.lead.score
    if _sites(other.scores).isdisjoint(places):
        return False
    # More of one band is a smaller share for all the others.
    if measure == "rel_power" and other.lead.score.measure.endswith("_power"):
        return True
    return any(
        max(_EDGES_HZ[one][0], _EDGES_HZ[two][0]) < min(_EDGES_HZ[one][1], _EDGES_HZ[two][1])
        for one in band.split(":")
        for two in other.lead.score.band.split(":")
    )
