"""Which table covers a person better than the one in use. It is offered, and never put in its place."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from zserver.norms import ages
from zserver.norms.ages import Coverage
from zserver.norms.family import member_path
from zserver.norms.instantaneous import INSTANTANEOUS
from zserver.norms.kinds import Kind
from zserver.norms.outline import GroupOutline, outline_of
from zserver.norms.select import YOUNGEST_AGE, shipped_table
from zserver.settings import MONTAGES, Scoring
from zserver.signal_path import SignalPath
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


def table_in_use(scoring: Scoring, kind: Kind = INSTANTANEOUS) -> Offer | None:
    """How it covers the person. None for a personal baseline, and for a table that cannot serve."""
    return _offer(Path(scoring.norms or shipped_table(kind, scoring.filter)), scoring, kind)


def better_table(
    scoring: Scoring, tables: Iterable[Path], kind: Kind = INSTANTANEOUS, channels: Sequence[str] = SITES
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


def _offer(path: Path, scoring: Scoring, kind: Kind) -> Offer | None:
    if scoring.age is None or not (group := _group(path, scoring, kind)):
        return None
    coverage = ages.coverage(group.ages, scoring.age)
    youngest = YOUNGEST_AGE if scoring.extrapolate else ages.ADULT_AGE
    refused = coverage.status == "extrapolated" and scoring.age < youngest
    return Offer(path, coverage, refused, frozenset(group.signal_path.channels or ()))


def _group(path: Path, scoring: Scoring, kind: Kind) -> GroupOutline | None:
    """The people whom `select_norm` would take from this table, or from its family."""
    if not (given := outline_of(path)) or given.baseline:
        return None
    member = outline_of(member_path(path, kind, scoring.filter)) if given.family else None
    montage = kind.montages[0] if len(kind.montages) == 1 else scoring.montage or MONTAGES[0]
    filter = scoring.filter if kind.instantaneous else None
    for table in (given, member) if member else (given,):
        is_of_kind = (table.kind, table.kind_version, table.family) == (kind.name, kind.version, given.family)
        if is_of_kind and (table.can_remove_gain or not scoring.remove_gain):
            for group in table.groups:
                wanted = SignalPath(montage, group.signal_path.channels, filter=filter)
                if group.eyes == scoring.eyes and group.ages and not group.signal_path.differences(wanted):
                    return group
    return None
