"""Which table covers a person better than the one in use. It is offered, and never put in its place."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from zserver.folders import shipped
from zserver.norms import ages
from zserver.norms.ages import Coverage
from zserver.norms.checks import YOUNGEST_AGE
from zserver.norms.instantaneous import INSTANTANEOUS
from zserver.norms.outline import GroupOutline, members_of, outline_of
from zserver.settings import MONTAGES, Scoring
from zserver.sites import SITES

_WORST_FIRST = ("extrapolated", "thin", "measured")


class Offer(NamedTuple):
    #: As it was given: of a family, the main table.
    path: Path
    coverage: Coverage
    #: Whether scoring would refuse the age.
    refused: bool
    channels: frozenset[str]

    @property
    def rank(self) -> tuple[int, int]:
        return _WORST_FIRST.index(self.coverage.status), self.coverage.people


def table_in_use(scoring: Scoring, kind: str = INSTANTANEOUS.name) -> Offer | None:
    """How it covers the person. None for a personal baseline, and for a table that cannot serve."""
    return _offer(Path(scoring.norms or _shipped(kind, scoring.filter)), scoring, kind)


def better_table(
    scoring: Scoring, tables: Iterable[Path], kind: str = INSTANTANEOUS.name, channels: Sequence[str] = SITES
) -> Offer | None:
    """The best of the tables, if its status is better or it has more people near the age.

    It must score every one of the person's channels that is scored now. A personal baseline is not
    compared with, since it answers another question.
    """
    if scoring.norms and (named := outline_of(Path(scoring.norms))) and named.baseline:
        return None
    used, own = table_in_use(scoring, kind), frozenset(channels)
    scored = used.channels & own if used else frozenset()
    offers = [
        offer
        for offer in (_offer(path, scoring, kind) for path in tables)
        if offer and not offer.refused and offer.channels & own and offer.channels >= scored
    ]
    best = max(offers, key=lambda offer: offer.rank, default=None)
    return best if best and not (used and scored and used.rank >= best.rank) else None


def _offer(path: Path, scoring: Scoring, kind: str) -> Offer | None:
    if scoring.age is None or not (group := _group(path, scoring, kind)):
        return None
    coverage = ages.coverage(group.ages, scoring.age)
    youngest = YOUNGEST_AGE if scoring.extrapolate else ages.ADULT_AGE
    refused = coverage.status == "extrapolated" and scoring.age < youngest
    return Offer(path, coverage, refused, frozenset(group.signal_path.channels or ()))


def _group(path: Path, scoring: Scoring, kind: str) -> GroupOutline | None:
    """The people whom `select_norm` would take from this table, or from its family."""
    if not (model := outline_of(_shipped(kind, scoring.filter))):
        return None
    # A kind with one montage of its own, such as a source estimate, does not depend on the user's.
    montages = {group.signal_path.montage for group in model.groups}
    montage = montages.pop() if len(montages) == 1 else scoring.montage or MONTAGES[0]
    wanted = replace(model.groups[0].signal_path, montage=montage, channels=None)
    for table in filter(None, map(outline_of, (path, *members_of(path)))):
        is_of_kind = (table.kind, table.kind_version) == (model.kind, model.kind_version)
        if is_of_kind and (table.can_remove_gain or not scoring.remove_gain):
            for group in table.groups:
                is_alike = group.eyes == scoring.eyes and replace(group.signal_path, channels=None) == wanted
                # A personal baseline has no ages.
                if is_alike and group.ages:
                    return group
    return None


def _shipped(kind: str, filter: str) -> Path:
    """It shows what a table of this kind must be like, without the second that importing some kinds takes."""
    with_filter = shipped("norms") / f"{kind}-{filter}.npz"
    return with_filter if with_filter.is_file() else with_filter.with_name(f"{kind}.npz")
