"""The norms that a cohort gives, with or without some of its people: for building and validating alike."""

from collections.abc import Collection, Iterator
from functools import cached_property

from zserver.norms import ages
from zserver.norms.borrowing import borrow
from zserver.norms.fitting import Array, Fits, Sample, families_of, fit_age, people_ages, person_shares
from zserver.norms.gather import Gathered, Pool
from zserver.norms.level import LevelSpread, fit_level_spread, is_power
from zserver.norms.own_curves import OwnCurves
from zserver.norms.site_gains import SiteGains, fit_site_gains, person_levels
from zserver.norms.summary import moments
from zserver.norms.trend import AgeShift, Trend


class CohortModel:
    """What all of a table's groups share: the curves, and each recording's overall level."""

    def __init__(self, gathered: Gathered, trend: Trend | None) -> None:
        self.pools, self.kind, self.trend = gathered.pools, gathered.options.kind, trend
        self._levels = person_levels(self.pools, trend)
        self._calibrated = {one["site"] for one in gathered.recordings if one["calibrated"]}
        self._shifts = {pool[:2]: AgeShift(trend, pool.eyes, pool.montage, pool.ids) for pool in self.pools}

    def shift(self, pool: Pool) -> AgeShift:
        return self._shifts[pool[:2]]

    def site_gains(self, left_out: Collection[str] = ()) -> SiteGains:
        return fit_site_gains([row for row in self._levels if row.person not in left_out], self._calibrated)

    def lender(self, pool: Pool) -> Pool | None:
        """The eyes-closed pool that an eyes-open one may borrow from."""
        if pool.eyes != "open" or self.trend is None or self.trend.eyes_effect is None:
            return None
        wanted = ("closed", pool.montage, pool.ids)
        return next((other for other in self.pools if (other.eyes, other.montage, other.ids) == wanted), None)


class GroupModel:
    """The norms of one eyes condition and montage. Each anchor is fitted when it is first needed."""

    def __init__(self, cohort: CohortModel, pool: Pool, left_out: Collection[str] = ()) -> None:
        self._cohort, self._pool, self._shift = cohort, pool, cohort.shift(pool)
        self._families, self._power = families_of(pool.ids)[1], is_power(pool.ids)
        self._gains, self._lender = cohort.site_gains(left_out), cohort.lender(pool)
        self.samples = [self.matched(one) for one in pool.samples if one.person not in left_out]
        lending = self._lender.samples if self._lender else []
        self._closed = [self.matched(one) for one in lending if one.person not in left_out]
        self.anchors = ages.anchor_ages([one.age for one in self.samples or self._closed])
        self._fits: dict[int, Fits] = {}

    def matched(self, sample: Sample) -> Sample:
        """The recording with its site's gain removed, if that is known."""
        if not (ln_power := self._gains.ln_power.get(sample.site)):
            return sample
        return sample.lowered(ln_power * self._power)

    def borrows_at(self, age: float) -> bool:
        """Whether few people of this age had their eyes open, and more had them closed."""
        if not (self.samples and self._closed):
            return False
        own, closed = (ages.coverage(people_ages(some), age) for some in (self.samples, self._closed))
        return own.people < min(ages.MEASURED_PEOPLE, closed.people) and closed.status != "extrapolated"

    def at_anchor(self, index: int) -> Fits:
        if index not in self._fits:
            self._fits[index] = self._fit(self.anchors[index])
        return self._fits[index]

    def at_age(self, age: float) -> Fits:
        near = [
            (self.at_anchor(n), self.anchors[n], s) for n, s in ages.neighbours(self.anchors, age).items()
        ]
        stages = ([(fits[stage], anchor, share) for fits, anchor, share in near] for stage in (0, 1))
        return Fits(*(ages.blend(parts, age, self._shift) for parts in stages))

    def level_spread(self) -> LevelSpread | None:
        def deviations() -> Iterator[tuple[Array, float]]:
            for sample, share in zip(self.samples, person_shares(self.samples), strict=True):
                yield moments(sample.load())[0] - self.at_age(sample.age).plain.centre, share

        return fit_level_spread(self._pool.ids, deviations())

    def _fit(self, anchor: float) -> Fits:
        instantaneous = self._cohort.kind.instantaneous
        if not self.samples:
            # A validation has left out the only site with eyes open, so the whole norm is borrowed.
            closed = self._fit_closed(anchor, instantaneous)
            effect = self._shift.opening_eyes(closed.plain.centre, anchor)
            return Fits(*(fit.moved(effect) for fit in closed))
        own = fit_age(self._own_curves.moved_to(anchor), anchor, self._shift, self._families, instantaneous)
        if not self.borrows_at(anchor):
            return own
        lent = self._fit_closed(anchor, instantaneous=False).plain
        return borrow(own, lent, self._shift.opening_eyes(lent.centre, anchor))

    @cached_property
    def _own_curves(self) -> OwnCurves:
        return OwnCurves(self.samples, self._shift, self._families)

    def _fit_closed(self, anchor: float, instantaneous: bool) -> Fits:
        assert self._lender is not None
        return fit_age(self._closed, anchor, self._cohort.shift(self._lender), self._families, instantaneous)
