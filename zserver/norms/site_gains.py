"""Each laboratory's gain, fitted where its people's ages overlap another's.

Without it, a table whose children came from one amplifier and whose adults from another would take the
difference for an effect of age. People's overall levels are modelled as a smooth curve in ln(age), plus a
constant for each site.
"""

import math
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from zserver.norms import ages
from zserver.norms.fitting import MIN_PEOPLE, Array, person_shares
from zserver.norms.gather import Pool
from zserver.norms.level import level_parts
from zserver.norms.splines import fit_splines
from zserver.norms.summary import moments
from zserver.norms.trend import AgeShift, Trend


class PersonLevel(NamedTuple):
    """One recording's overall ln power in one pool, less what the published curves expect of its age."""

    person: str
    age: float
    site: str
    pool: int
    level: float


class SiteGains(NamedTuple):
    #: By site: how much higher its ln power is than the median site's, and the standard error of that.
    ln_power: dict[str, float]
    error: dict[str, float]
    #: The sets of sites whose ages link them. Between two sets, gain and age cannot be told apart.
    linked: list[list[str]]

    def describe(self) -> list[dict[str, Any]]:
        """As JSON values, in amplitude. A site that overlaps no other has no gain."""
        return [
            {
                "site": site,
                "gain": round(math.exp(self.ln_power[site] / 2), 3) if len(sites) > 1 else None,
                "relative_error": round(self.error[site] / 2, 3) if len(sites) > 1 else None,
                "compared_with": [other for other in sites if other != site],
            }
            for sites in self.linked
            for site in sites
        ]

    def notes(self) -> list[str]:
        notes = []
        if fitted := [row for row in self.describe() if row["gain"]]:
            gains = ", ".join(
                f"{row['site']} {row['gain']:.2f}"
                + (f" ±{row['relative_error']:.0%}" if row["relative_error"] else "")
                for row in fitted
            )
            notes.append(f"Each site's gain was fitted where ages overlap, and removed: {gains}.")
        if len(self.linked) > 1:
            apart = "; ".join(" with ".join(sites) for sites in self.linked)
            notes.append(
                f"Gain and age cannot be told apart between these, whose ages do not overlap: {apart}. "
                "Any difference between their amplifiers is taken for an effect of age."
            )
        return notes


def person_levels(pools: Sequence[Pool], trend: Trend | None) -> list[PersonLevel]:
    """Empty where there is one site, or no power."""
    if len({sample.site for pool in pools for sample in pool.samples}) < 2:
        return []
    # The Laplacian's level also depends on where a cap puts its electrodes.
    pools = [pool for pool in pools if pool.montage != "laplacian"] or pools
    found = []
    for number, pool in enumerate(pools):
        if not (columns := [column for part in level_parts(pool.ids).values() for column in part]):
            continue
        shift = AgeShift(trend, pool.eyes, pool.montage, [pool.ids[column] for column in columns])
        means = [(sample, moments(sample.load()[:, columns])[0]) for sample in pool.samples]
        rows = np.ma.masked_invalid([own + shift(own, sample.age, ages.COMMON_AGE) for sample, own in means])
        # Against each score's own mean, so that a missing channel does not move a person's level.
        levels = (rows - rows.mean(axis=0)).mean(axis=1).filled(np.nan)
        found += [
            PersonLevel(sample.person, sample.age, sample.site, number, float(level))
            for sample, level in zip(pool.samples, levels, strict=True)
            if np.isfinite(level)
        ]
    return found


def fit_site_gains(levels: Sequence[PersonLevel], calibrated: Collection[str] = ()) -> SiteGains:
    """In each linked set, the median site has gain 1; or the median of those that were calibrated."""
    gains = SiteGains({}, {}, _linked_sites(levels))
    for sites in gains.linked:
        if len(sites) < 2:
            continue
        offsets, covariance = _fit_offsets([row for row in levels if row.site in sites], sites)
        ranked = [n for n in np.argsort(offsets) if sites[n] in calibrated] or list(np.argsort(offsets))
        middle = np.eye(len(sites))[[ranked[(len(ranked) - 1) // 2], ranked[len(ranked) // 2]]].mean(axis=0)
        against = np.eye(len(sites)) - middle
        offsets, covariance = against @ offsets, against @ covariance @ against.T
        # James and Stein's shrinkage: differences that chance explains are left alone, clear ones removed.
        evidence = offsets @ np.linalg.pinv(covariance, 1e-6, hermitian=True) @ offsets
        offsets *= 1 - (len(sites) - 1) / max(evidence, len(sites) - 1)
        gains.ln_power.update(zip(sites, offsets.tolist(), strict=True))
        gains.error.update(zip(sites, np.sqrt(np.abs(np.diag(covariance))).tolist(), strict=True))
    return gains


def _linked_sites(levels: Sequence[PersonLevel]) -> list[list[str]]:
    people: dict[str, dict[str, float]] = {}
    for row in levels:
        people.setdefault(row.site, {})[row.person] = row.age
    by_site = [np.array(list(own.values())) for own in people.values()]

    def reaches(own: Array, other: Array) -> bool:
        """Whether the two ranges meet, and enough of these people are near one of the others."""
        near = (
            np.abs(ages.ln_age(own)[:, None] - ages.ln_age(np.unique(other))).min(axis=1) <= ages.NEAR_ADULT
        )
        return bool(near.sum() >= MIN_PEOPLE and own.min() <= other.max() + ages.EDGE_YEARS)

    reach = np.array([[reaches(own, other) for other in by_site] for own in by_site])
    if not reach.size:
        return []
    count, sets = connected_components(reach & reach.T)
    return [[site for site, own in zip(people, sets, strict=True) if own == n] for n in range(count)]


def _fit_offsets(levels: Sequence[PersonLevel], sites: Sequence[str]) -> tuple[Array, Array]:
    """Each site's level less the first's, and their covariance, beside a penalised spline of age."""
    pools = np.equal.outer([row.pool for row in levels], np.unique([row.pool for row in levels])[1:])
    others = np.hstack([pools, [[row.site == site for site in sites[1:]] for row in levels]])
    values = np.array([[row.level] for row in levels])
    fit = fit_splines([row.age for row in levels], values, person_shares(levels), others)
    own = slice(1 - len(sites), None)
    return np.pad(fit.effects[0, own], (1, 0)), np.pad(fit.covariance[0, own, own], (1, 0))
