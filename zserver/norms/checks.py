"""Whether a table can serve these settings, and the error that says why not."""

from pathlib import Path

from zserver.acquisition.labels import UNKNOWN, reference_named
from zserver.acquisition.reference import in_words
from zserver.errors import ZServerError
from zserver.norms import ages
from zserver.norms.ages import Coverage
from zserver.norms.instantaneous import INSTANTANEOUS
from zserver.norms.kinds import Kind
from zserver.norms.table import Group, Table
from zserver.settings import Scoring
from zserver.signal_path import SignalPath

#: The published curves start here.
YOUNGEST_AGE = 5


def check_kind(path: Path, table: Table, kind: Kind) -> None:
    if table.kind != kind.name:
        raise ZServerError(
            f"{path.name} holds {table.kind} norms, and these scores need {kind.name} norms; the two cannot "
            f"be mixed. Leave out `norms`, or give a table of that kind.",
            code="norms-mismatch",
        )
    if table.kind_version != kind.version:
        raise ZServerError(
            f"{path.name} was made by version {table.kind_version} of the {kind.name} measures, and this "
            f"is version {kind.version}. Make it again.",
            code="norms-mismatch",
        )


def check_signal_path(path: Path, group: Group, kind: Kind, montage: str, filter: str) -> None:
    held = group.signal_path
    wanted = SignalPath(montage, held.channels, filter=filter if kind.instantaneous else None)
    for name in held.differences(wanted):
        if name not in ("montage", "filter"):
            raise ZServerError(
                f"{path.name} was made with other {name} settings than these. Make it again.",
                code="norms-mismatch",
            )
        was, asked = getattr(held, name), getattr(wanted, name)
        raise ZServerError(
            f"{path.name} was made with the {was} {name}, not {asked}. "
            f"Leave out `{name}` or set it to {was}, or make the table again.",
            code="norms-mismatch",
        )


def baseline_group(path: Path, table: Table, scoring: Scoring) -> Group:
    if table.provenance.get("calibrated", False) != (scoring.amplifier is not None):
        how = "without" if scoring.amplifier else "with"
        raise ZServerError(
            f"The baseline {path.name} was made {how} `amplifier`; score {how} it too.", code="norms-mismatch"
        )
    group = table.groups[0]
    if scoring.eyes and group.eyes and scoring.eyes != group.eyes:
        raise ZServerError(
            f"The baseline {path.name} was made with eyes {group.eyes}, not {scoring.eyes}. "
            f"Leave out `eyes`, or make a baseline with eyes {scoring.eyes}.",
            code="norms-mismatch",
        )
    return group


def check_baseline_reference(path: Path, table: Table, reference: str) -> None:
    """Older baselines do not say what they were made against."""
    was = reference_named(table.provenance.get("reference", UNKNOWN))
    if was != reference and UNKNOWN not in (was, reference):
        raise ZServerError(
            f"The baseline {path.name} was made against {in_words(was)}, and this signal is against "
            f"{in_words(reference)}. Make a new baseline, or correct the signal's with `reference`.",
            code="reference-mismatch",
        )


def population_group(path: Path, table: Table, eyes: str, montage: str) -> Group:
    for group in table.groups:
        if (group.eyes, group.montage) == (eyes, montage):
            return group
    held = "; ".join(f"eyes {group.eyes}, {group.montage}" for group in table.groups)
    raise ZServerError(
        f"{path.name} has no norms for eyes {eyes} in the {montage} montage. "
        f"Set `montage` or `eyes` to one that it has: {held}.",
        code="norms-mismatch",
    )


def alternatives(kind: Kind, lacking: str) -> str:
    if kind is not INSTANTANEOUS:
        return f"a table that has {lacking} as `norms`"
    return f"a personal baseline, or a table that has {lacking}, as `norms`"


def checked_coverage(group: Group, kind: Kind, age: float, extrapolate: bool) -> Coverage:
    coverage = ages.coverage(group.ages, age)
    if coverage.status != "extrapolated" or age >= ages.ADULT_AGE:
        return coverage
    cause = f"Age {age:g} is not covered: these norms' people are aged {ages.age_span(group.ages)}"
    if min(group.ages) <= age <= max(group.ages):
        cause += ", and too few of them are near it"
    others = alternatives(kind, "this age")
    if age < YOUNGEST_AGE:
        raise ZServerError(
            f"{cause}, and nothing is extrapolated under {YOUNGEST_AGE}. Use {others}.",
            code="age-not-covered",
            parameter="age",
        )
    if not extrapolate:
        raise ZServerError(
            f"{cause}. Use {others}. Or turn on `extrapolate` to follow published age curves, "
            "which is not validated for children.",
            code="age-not-covered",
            parameter="age",
        )
    return coverage._replace(text=f"{coverage.text} Not validated for children.")
