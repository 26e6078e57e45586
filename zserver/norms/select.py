"""Choosing the norm for one person: the table, its eyes condition and montage, and the age."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from zserver.acquisition.channels import Channels
from zserver.acquisition.labels import LINKED_EARS
from zserver.engine.measures import MAX_CHANNELS
from zserver.engine.montage import check_reference, scored_against
from zserver.engine.zmap import DEGREE, ZMap
from zserver.errors import ZServerError
from zserver.folders import shipped
from zserver.norms import ages, checks
from zserver.norms.ages import Coverage
from zserver.norms.basis import basis_patterns, basis_sentences, family_bases
from zserver.norms.distance import Distances
from zserver.norms.family import table_for
from zserver.norms.instantaneous import INSTANTANEOUS
from zserver.norms.kinds import Kind
from zserver.norms.level import Level, is_power, level_of
from zserver.norms.table import Fit, Group, Table, load_table, sha256_of
from zserver.norms.trend import AgeShift
from zserver.scores import Score
from zserver.settings import MONTAGES, Scoring
from zserver.signal_path import SignalPath
from zserver.sites import every_channel

_NO_SHIPPED_NORM = ("norms-needed", "age-not-covered", "no-sites", "reference-mismatch")
_BASELINE = Coverage("baseline", 1, "Relative to this person's own baseline, not to a population.")
_NONE = Coverage("none", 0, "No norms are in use: there are amplitudes in µV, and no Z scores.")


@dataclass(frozen=True)
class Norm:
    """The norm that one person is scored against. One without a table withholds every Z score."""

    path: Path | None
    #: The table's, with just those of the person's channels that it covers.
    signal_path: SignalPath
    #: Every score in the table, in the order of `fit`.
    ids: tuple[str, ...]
    fit: Fit | None
    coverage: Coverage
    about: dict[str, Any]
    #: Why there is no table, if there is none.
    lacking: ZServerError | None = None
    kind: Kind = INSTANTANEOUS
    distances: Distances | None = None
    #: Present where the overall gain is to be removed.
    level: Level | None = None
    #: By measure/band, one of `basis.BASES`. Empty without population norms.
    bases: dict[str, str] = field(default_factory=dict)

    @property
    def meaning(self) -> dict[str, Any]:
        """What decides the meaning of a deviation. A birthday or a newer population table does not."""
        own = self.about["sha256"] if self.about["baseline"] else None
        meaning = {"eyes": self.about["eyes"], "montage": self.montage, "personal_baseline": own}
        return meaning | ({"gain_removed": True} if self.level else {})

    @property
    def of_population(self) -> bool:
        return self.lacking is None and not self.about["baseline"]

    @property
    def people(self) -> float:
        """The effective number of people behind a typical score at this age."""
        return 0.0 if self.fit is None else float(np.nanmedian(self.fit.people))

    @property
    def montage(self) -> str:
        return self.signal_path.montage

    @property
    def channels(self) -> tuple[str, ...]:
        return self.signal_path.channels or ()

    def zmap_for(self, ids: Sequence[str]) -> ZMap:
        """The map for these scores, in this order. It gives NaN for a score that too few people had."""
        if self.path is None or self.fit is None:
            return replace(ZMap.identity(len(ids)), centre=np.full(len(ids), np.nan))
        known = {score_id: column for column, score_id in enumerate(self.ids)}
        columns, signs = np.empty(len(ids), dtype=np.intp), np.ones(len(ids))
        for index, score_id in enumerate(ids):
            if score_id not in known:
                measure, band, places = Score.parse(score_id)
                swapped = Score(measure, band, places[::-1]).id
                if swapped not in known:
                    raise ZServerError(f"{self.path.name} has no norm for {score_id}; leave that score out.")
                score_id, signs[index] = swapped, -1 if measure == "asymmetry" else 1
            columns[index] = known[score_id]
        whole = self.fit.zmap()
        # Swapping a pair negates its asymmetry, whose Z is then −Z(−link): the even terms change sign.
        mirror = signs ** np.arange(1, DEGREE + 2)[:, None]
        zmap = ZMap(
            whole.centre[columns] * signs, whole.gain[columns], whole.coefficients[:, columns] * mirror
        )
        return self.kind.with_tails(zmap, ids)

    def basis_of(self, score_id: str) -> str | None:
        """One of `basis.BASES`; None where no population norm has such a score."""
        return self.bases.get(score_id.rpartition("/")[0])

    def describe(self) -> dict[str, Any]:
        """What to show and record beside every score, as JSON values."""
        coverage = self.coverage._asdict() | {"scores": basis_patterns(self.bases)}
        return {**self.about, "montage": self.montage, "coverage": coverage}


def select_norm(scoring: Scoring, channels: Sequence[str], kind: Kind = INSTANTANEOUS) -> Norm:
    """The norm for these settings. Nothing is substituted: what the table lacks is an error."""
    path = (
        table_for(Path(scoring.norms), kind, scoring.filter)
        if scoring.norms
        else shipped_table(kind, scoring.filter)
    )
    table = load_table(path)
    checks.check_kind(path, table, kind)
    if table.baseline:
        group = checks.baseline_group(path, table, scoring)
        checks.check_signal_path(path, group, kind, scoring.montage or group.montage, scoring.filter)
        fit, coverage, bases = group.fits[0], _BASELINE, dict[str, str]()
    else:
        if scoring.age is None or scoring.eyes is None:
            own = ", or a personal baseline with `norms`" if kind is INSTANTANEOUS else ""
            raise ZServerError(
                "Norms depend on age and on whether the eyes are open. Give `age` and `eyes` "
                f"(closed or open){own}.",
                code="norms-needed",
            )
        # A kind with one montage of its own, such as a source estimate, does not depend on the user's.
        montage = kind.montages[0] if len(kind.montages) == 1 else scoring.montage or MONTAGES[0]
        group = checks.population_group(path, table, scoring.eyes, montage)
        checks.check_signal_path(path, group, kind, montage, scoring.filter)
        coverage = checks.checked_coverage(group, kind, scoring.age, scoring.extrapolate)
        fit, coverage, bases = _at_age(table, group, scoring.age, coverage)

    covered = tuple(channel for channel in group.channels if channel in channels)
    if not covered:
        Channels.of(channels).refuse_bipolar()
        raise ZServerError(
            f"{path.name} has norms for {', '.join(group.channels)}, and the signal has none of them: its "
            f"channels are {', '.join(channels)}. Name them with `channels`, or use "
            f"{checks.alternatives(kind, 'these channels')}.",
            code="no-sites",
        )
    if table.baseline:
        checks.check_baseline_reference(path, table, scored_against(channels, group.montage))
    else:
        check_reference(channels, group.montage)
    level, distances = None, group.distances
    if scoring.remove_gain and is_power(group.ids).any():
        fit = _without_level(path, table, group, fit, covered)
        # The healthy people's distances were taken with their levels in.
        level, distances = level_of(group.ids, covered, fit.zmap()), None
    about = {
        "name": table.name,
        "kind": table.kind,
        "baseline": table.baseline,
        "sha256": sha256_of(path),
        "age": scoring.age,
        "eyes": group.eyes,
        "filter": table.filter,
        "gain_removed": level is not None,
    }
    signal_path = replace(group.signal_path, channels=covered)
    return Norm(path, signal_path, group.ids, fit, coverage, about, None, kind, distances, level, bases)


def select_norm_if_any(scoring: Scoring, channels: Sequence[str]) -> Norm:
    """For amplitudes, which need no norms: the live norm, or none if the shipped table cannot serve."""
    try:
        return select_norm(scoring, channels)
    except ZServerError as error:
        if scoring.norms or error.code not in _NO_SHIPPED_NORM:
            raise
        path = SignalPath(
            scoring.montage or MONTAGES[0], every_channel(channels)[:MAX_CHANNELS], filter=scoring.filter
        )
        about = {"name": "none", "kind": None, "baseline": False, "sha256": None, "gain_removed": False}
        given = {"age": scoring.age, "eyes": scoring.eyes, "filter": scoring.filter}
        return Norm(None, path, (), None, _NONE, {**about, **given}, error)


def shipped_table(kind: Kind = INSTANTANEOUS, filter: str = "butterworth") -> Path:
    path = shipped("norms") / kind.file_name(filter)
    if not path.is_file():
        raise ZServerError(f"The shipped table {path.name} is missing. Reinstall zserver, or give `norms`.")
    return path


def _at_age(
    table: Table, group: Group, age: float, coverage: Coverage
) -> tuple[Fit, Coverage, dict[str, str]]:
    """The norm, the coverage with what is modelled added to its words, and each measure/band's basis."""
    shift, near = (
        AgeShift(table.trend, group.eyes, group.montage, group.ids),
        ages.neighbours(group.anchors, age),
    )
    fit = ages.blend([(group.fits[n], group.anchors[n], share) for n, share in near.items()], age, shift)
    bases = family_bases(group, fit, coverage, shift)
    added = basis_sentences(bases, any(group.anchors[n] in group.borrowing for n in near))
    recordings = table.provenance.get("recordings", ())
    if group.montage == LINKED_EARS and any(one.get("mastoids") for one in recordings):
        added.append("Mastoids stand in for the ears in these norms.")
    return fit, coverage._replace(text=" ".join([coverage.text, *added])), bases


def _without_level(path: Path, table: Table, group: Group, fit: Fit, channels: Sequence[str]) -> Fit:
    if group.level_spread is None:
        why = (
            "is a personal baseline, which already has this amplifier's gain in it"
            if table.baseline
            else "was built before norms could go without the overall gain; build it again"
        )
        raise ZServerError(
            f"{path.name} {why}. Turn off `remove_gain`, or leave out `norms`.", code="norms-mismatch"
        )
    return replace(fit, between=fit.between * group.level_spread.variance_left(group.ids, channels))
