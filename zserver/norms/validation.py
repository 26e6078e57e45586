"""Cross-validation: people, or whole sites, scored against norms that were fitted without them."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from zserver.errors import ZServerError
from zserver.norms import ages
from zserver.norms.fitting import MIN_PEOPLE, Fits, Sample, families_of, people_ages, person_shares
from zserver.norms.gather import Gathered, Pool, Progress, no_progress
from zserver.norms.model import CohortModel, GroupModel
from zserver.norms.summary import node_weights
from zserver.norms.trend import Trend

#: Up to this many people are left out one at a time; more are left out in `LARGE_FOLDS` groups.
MAX_SINGLY, LARGE_FOLDS = 100, 10
#: The Z axis of the tallies. Anything further out is counted in the end bins.
EDGES = np.linspace(-12, 12, 1201)
CENTRES = (EDGES[1:] + EDGES[:-1]) / 2


class Figures(NamedTuple):
    mean: float
    sd: float
    skew: float
    #: Excess kurtosis, which is 0 for a Gaussian.
    kurtosis: float
    #: Percentages beyond ±1, ±2 and ±3.
    beyond_1: float
    beyond_2: float
    beyond_3: float
    #: 100 · (1 − the largest distance from the Gaussian's cumulative distribution).
    gaussian_fit: float

    @classmethod
    def of(cls, share: NDArray[np.floating]) -> "Figures":
        """From the share of Z scores in each bin of `EDGES`."""
        mean = share @ CENTRES
        m2, m3, m4 = (share @ (CENTRES - mean) ** power for power in (2, 3, 4))
        beyond = (100 * share[np.abs(CENTRES) > limit].sum() for limit in (1, 2, 3))
        fit = 100 * (1 - np.abs(np.cumsum(share) - ndtr(EDGES[1:])).max())
        with np.errstate(invalid="ignore", divide="ignore"):
            return cls(*map(float, (mean, m2**0.5, m3 / m2**1.5, m4 / m2**2 - 3, *beyond, fit)))


class Trial:
    """The held-out Z scores of one eyes condition and montage, tallied by measure and band."""

    def __init__(
        self, pool: Pool, held_out: str | None, people: int, modelled_from: tuple[str, ...] = ()
    ) -> None:
        """`held_out` is a site, or None where everyone is left out in turn.

        `modelled_from` says what the norm rests on where nobody like that site's people remains.
        """
        self.eyes, self.montage, self.held_out, self.people = pool.eyes, pool.montage, held_out, people
        self.modelled_from = modelled_from
        self.families, self._family = families_of(pool.ids)
        self.measures = list(dict.fromkeys(family.partition("/")[0] for family in self.families))
        self._counts = np.zeros((2, len(self.families), len(CENTRES)))

    @property
    def title(self) -> str:
        who = "each left out" if self.held_out is None else f"of site {self.held_out}, left out together"
        how = f", and modelled from {' and '.join(self.modelled_from)}" if self.modelled_from else ""
        return f"Eyes {self.eyes}, {self.montage}: {self.people} people {who}{how}"

    def add(self, z: NDArray[np.floating], share: float, transformed: bool) -> None:
        """Tally one recording's (nodes, scores) quantiles of Z."""
        known = np.isfinite(z).all(axis=0)
        bins = np.clip((z[:, known] - EDGES[0]) / (EDGES[1] - EDGES[0]), 0, len(CENTRES) - 1).astype(np.intp)
        counts = self._counts[int(transformed)]
        mass = np.repeat(share * node_weights(len(z)), known.sum())
        cells = bins + self._family[known] * len(CENTRES)
        counts += np.bincount(cells.ravel(), mass, counts.size).reshape(counts.shape)

    def distribution(self, name: str, transformed: bool = True) -> NDArray[np.floating]:
        """The share in each bin for a measure, or for a measure/band."""
        rows = [name in (family, family.partition("/")[0]) for family in self.families]
        counts = self._counts[int(transformed), rows].sum(axis=0)
        return counts / (counts.sum() or np.nan)

    def figures(self, name: str, transformed: bool = True) -> Figures:
        return Figures.of(self.distribution(name, transformed))

    def describe(self) -> dict[str, Any]:
        def both(names: Sequence[str]) -> dict[str, Any]:
            stages = {"before": False, "after": True}
            return {name: {k: self.figures(name, v)._asdict() for k, v in stages.items()} for name in names}

        about = {"eyes": self.eyes, "montage": self.montage, "site": self.held_out, "people": self.people}
        return about | {
            "modelled_from": list(self.modelled_from),
            "measures": both(self.measures),
            "bands": both(self.families),
        }


def cross_validate(
    gathered: Gathered, trend: Trend | None, folds: int | None = None, progress: Progress = no_progress
) -> list[Trial]:
    if folds is not None and folds < 2:
        raise ZServerError(f"`folds` is {folds}; give 2 or more.")
    cohort = CohortModel(gathered, trend)
    plan = [(pool, trial, splits) for pool in gathered.pools for trial, splits in _plan(cohort, pool, folds)]
    if not plan:
        raise ZServerError(f"Too few people to validate: {MIN_PEOPLE} must remain when some are left out.")
    done, total = 0, sum(len(splits) for _, _, splits in plan)
    for pool, trial, splits in plan:
        for left_out in splits:
            _score_left_out(cohort, pool, left_out, trial)
            done += 1
            progress(done, total)
    return [trial for _, trial, _ in plan]


def deal_people(pool: Pool, folds: int | None = None) -> list[set[str]]:
    """The sets of people to leave out in turn."""
    # Dealing people out by age gives every fold the whole age range.
    people = list(dict.fromkeys(sample.person for sample in sorted(pool.samples, key=lambda s: s.age)))
    count = min(folds or (len(people) if len(people) <= MAX_SINGLY else LARGE_FOLDS), len(people))
    return [set(people[fold::count]) for fold in range(count)]


def fits_without(cohort: CohortModel, pool: Pool, left_out: set[str]) -> Iterator[tuple[Sample, Fits]]:
    """Each recording of these people, with the norm for its age that the other people give.

    A recording loses its site's gain only if the other people show that gain.
    """
    model = GroupModel(cohort, pool, left_out)
    for sample in pool.samples:
        if sample.person in left_out:
            yield model.matched(sample), model.at_age(sample.age)


def _plan(cohort: CohortModel, pool: Pool, folds: int | None) -> Iterator[tuple[Trial, list[set[str]]]]:
    """Each trial, with the sets of people that it leaves out."""
    splits = deal_people(pool, folds)
    people = sum(map(len, splits))
    if people - len(splits[0]) >= MIN_PEOPLE:
        yield Trial(pool, None, people), splits

    lender = cohort.lender(pool)
    lending = lender.samples if lender else []
    for site in dict.fromkeys(sample.site for sample in pool.samples):
        own = [sample for sample in pool.samples if sample.site == site]
        gone = {sample.person for sample in (*pool.samples, *lending) if sample.site == site}
        others, closed = ([one for one in some if one.person not in gone] for some in (pool.samples, lending))
        if len(other_ages := people_ages(others or closed)) < MIN_PEOPLE:
            continue
        near = ages.coverage(other_ages, float(np.median(people_ages(own)))).people
        tested = ["the published age curves"] * (near < MIN_PEOPLE) + ["the eyes-closed norms"] * (not others)
        yield Trial(pool, site, len(people_ages(own)), tuple(tested)), [gone]


def _score_left_out(cohort: CohortModel, pool: Pool, left_out: set[str], trial: Trial) -> None:
    shares = person_shares([sample for sample in pool.samples if sample.person in left_out])
    for (sample, fits), share in zip(fits_without(cohort, pool, left_out), shares, strict=True):
        links = _refined(sample)
        trial.add(fits.plain.zmap()(links), share, transformed=False)
        trial.add(cohort.kind.with_tails(fits.transformed.zmap(), pool.ids)(links), share, transformed=True)


def _refined(sample: Sample) -> NDArray[np.floating]:
    """The summary with a quantile between each two, so that the shares beyond a limit are less grainy."""
    quantiles = sample.load()
    refined = np.repeat(quantiles, 2, axis=0)[:-1]
    refined[1::2] = (quantiles[1:] + quantiles[:-1]) / 2
    return refined
