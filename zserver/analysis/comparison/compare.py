"""Comparing two recordings, or two groups. Every difference is the first less the second."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zserver.analysis.comparison import change
from zserver.analysis.comparison.files import Analysis, check_alike, reference_warnings
from zserver.analysis.comparison.observations import Table, observe_groups, observe_recordings, wrap
from zserver.analysis.comparison.statistics import TESTS, Array, false_discovery
from zserver.analysis.comparison.voxels import VoxelMeasures
from zserver.analysis.fft.measures import BIN_BANDS, BIN_MEASURES, FFT_BANDS, Measures
from zserver.bands import BANDS
from zserver.engine.sources.head import require_sites
from zserver.errors import ZServerError, check_choice
from zserver.scores import Score
from zserver.sites import SITES
from zserver.wording import counted

ALPHA = 0.05
CORRECTIONS = ("fdr", "none")
_OTHER_NAMES = {"t": "welch", "welch-t": "welch", "paired-t": "paired", "repeated-anova": "rm-anova"}


@dataclass(frozen=True)
class Plan:
    """What is tested, and how."""

    test: str = "welch"
    #: Planned comparisons, as patterns of score ids. None tests every score.
    select: tuple[str, ...] | None = None
    correction: str = "fdr"
    #: Each 0.5 Hz bin instead of each band.
    bins: bool = False
    #: Voxels by this inverse method, instead of the scalp.
    sources: str | None = None
    #: Current density instead of its square.
    root: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "test", _OTHER_NAMES.get(self.test, self.test))
        check_choice("`test`", self.test, TESTS)
        check_choice("`correction`", self.correction, CORRECTIONS)
        if self.correction == "none" and not self.select:
            raise ZServerError(
                "Without a correction, one score in 20 differs by chance. Name the planned comparisons "
                "with `select`, or leave out `correction`."
            )
        if self.root and not self.sources:
            raise ZServerError("`root` applies to voxels; add `sources`.")


@dataclass(frozen=True)
class Comparison:
    first: Analysis
    second: Analysis
    plan: Plan
    channels: tuple[str, ...]
    scores: tuple[Score, ...]
    #: By name, each (scores,): a, b, difference, percent, p, p_corrected and the test's own figures.
    columns: dict[str, Array]
    warnings: tuple[str, ...]

    def rows(self) -> dict[str, dict[str, float]]:
        table = np.column_stack(list(self.columns.values())).tolist()
        return {
            s.id: dict(zip(self.columns, row, strict=True)) for s, row in zip(self.scores, table, strict=True)
        }

    def sizes(self) -> Array:
        """Each difference as a multiple of the size that matters, with its sign."""
        return change.sizes(self.scores, self.columns, self.plan.root)

    def found(self) -> NDArray[np.bool_]:
        """Which scores the comparison stands behind. Between two recordings, p alone is not enough."""
        if self.first.people or self.plan.test == "correlation":
            return self.columns["p_corrected"] < ALPHA
        return change.is_clear(self.scores, self.columns, self.sizes(), with_gamma=bool(self.plan.select))

    def text(self) -> str:
        """The result in a sentence or two."""
        found, p = self.found(), self.columns["p_corrected"]
        share = f"{found.sum():,} of {counted(int(np.isfinite(p).sum()), 'score')}"
        if self.plan.test == "correlation":
            return f"A correlation was found in {share}." if found.any() else "No correlation was found."
        if found.any():
            a, b = (
                "AB"
                if self.first.name == self.second.name
                else (f"“{one.name}”" for one in (self.first, self.second))
            )
            what, way, where = change.leading(self.scores, np.where(found, self.sizes(), 0))
            kind = "a difference beyond chance" if self.first.people else "a clear change"
            return f"{what} is {way} in {a} than in {b}, {where}. There is {kind} in {share}."
        if self.first.people:
            return "No difference was found between the two groups beyond what chance gives."
        if passed := int((p < ALPHA).sum()):
            return (
                f"No clear change was found. The test alone picks out {counted(passed, 'score')}, "
                "as it often does between two halves of one recording."
            )
        return "No change was found: the two recordings differ no more than chance would make them."

    def summary(self, count: int = 30) -> dict[str, Any]:
        p = self.columns["p"]
        tested = int(np.isfinite(p).sum())
        return {
            "text": self.text(),
            "a": self.first.name,
            "b": self.second.name,
            "test": self.plan.test,
            "correction": self.plan.correction,
            "montage": self.first.montage,
            "tested": tested,
            "below_alpha": int((p < ALPHA).sum()),
            "expected": ALPHA * tested,
            "discoveries": int((self.columns["p_corrected"] < ALPHA).sum()),
            "found": int(self.found().sum()),
            "warnings": self.warnings,
            "largest": [
                {"id": self.scores[i].id} | {name: float(column[i]) for name, column in self.columns.items()}
                for i in np.argsort(p, kind="stable")[: min(count, tested)]
            ],
        }


def compare(first: Analysis, second: Analysis, plan: Plan | None = None) -> Comparison:
    plan = plan or Plan()
    test = TESTS[plan.test]
    check_alike(first, second)
    if bool(first.people) != bool(second.people):
        raise ZServerError(
            "One of the two is a group and the other a single recording. Give two of a kind; to set a "
            "person against a group, build FFT norms from it."
        )
    warnings = [*first.warnings, *second.warnings] if first.people else _named_warnings(first, second)
    warnings = list(dict.fromkeys([*reference_warnings(first, second), *warnings]))
    if first.people:
        first, second, notes = _paired(first, second) if test.needs_pairs else _independent(first, second)
        warnings += notes
    elif test.needs_pairs and len(first.epochs) != len(second.epochs):
        raise ZServerError(
            "The recordings have unequal numbers of blocks, so they cannot be paired. Set `test` to welch."
        )
    channels = tuple(name for name in first.channels if name in second.channels)
    if not channels:
        raise ZServerError(f"{first.name} and {second.name} have no channel in common. Check `channels`.")
    table = measures_for(plan, channels, first.montage)
    a, b = (observe_groups if first.people else observe_recordings)(first, second, table, channels)

    outcome = test(a.sample, b.sample)
    signed = np.isin(table.measure, ("asymmetry", "phase"))
    difference = np.where(table.measure == "phase", wrap(a.value - b.value), a.value - b.value)
    columns = {
        "a": a.value,
        "b": b.value,
        **({"sd_a": a.sd, "sd_b": b.sd} if first.people else {}),
        "difference": difference,
        "percent": 100 * difference / np.where(signed, np.nan, a.value + b.value),
        "statistic": outcome.statistic,
        **({"r_squared": np.square(outcome.statistic)} if plan.test == "correlation" else {}),
        "df": outcome.df,
        "p": outcome.p,
    }
    chosen = table.scores.select(plan.select).columns if plan.select else np.arange(len(difference))
    chosen = chosen[np.isfinite(difference[chosen])]
    if not len(chosen):
        raise ZServerError("None of the selected scores can be measured on both sides; select others.")
    columns = {name: column[chosen] for name, column in columns.items()}
    columns["p_corrected"] = false_discovery(columns["p"]) if plan.correction == "fdr" else columns["p"]
    scores = tuple(table.scores.scores[column] for column in chosen)
    return Comparison(first, second, plan, channels, scores, columns, tuple(warnings))


def measures_for(plan: Plan, channels: tuple[str, ...], montage: str) -> Table:
    if not plan.sources:
        return Measures(channels, BIN_BANDS, BIN_MEASURES) if plan.bins else Measures(channels, FFT_BANDS)
    require_sites(channels)
    if montage == "laplacian" or channels != SITES:
        raise ZServerError("Sources need the 19 sites against one reference. Set `montage` to average.")
    bands = [band for band in BIN_BANDS if band.low_hz <= 30] if plan.bins else list(BANDS)
    return VoxelMeasures(bands, plan.sources, plan.root)


def _named_warnings(*recordings: Analysis) -> list[str]:
    return list(dict.fromkeys(f"{one.name}: {warning}" for one in recordings for warning in one.warnings))


def _independent(first: Analysis, second: Analysis) -> tuple[Analysis, Analysis, list[str]]:
    _check_size(min(len(first.people), len(second.people)))
    repeated = [person for person, count in Counter(first.people + second.people).items() if count > 1]
    note = (
        f"{len(repeated)} people appear more than once, and this test takes every recording as another "
        "person's. If the same people were recorded twice, set `test` to paired."
    )
    return first, second, [note] if repeated else []


def _paired(first: Analysis, second: Analysis) -> tuple[Analysis, Analysis, list[str]]:
    """The two groups with the same people in the same order."""
    for group in (first, second):
        person, count = Counter(group.people).most_common(1)[0]
        if count > 1:
            raise ZServerError(f"{person} is in {group.name} {count} times, and cannot be paired. Keep one.")
    both = [person for person in first.people if person in second.people]
    if not both and len(first.people) == len(second.people):
        _check_size(len(first.people))
        pairs = "; ".join(f"{a} with {b}" for a, b in zip(first.people, second.people, strict=True))
        return first, second, [f"No name is in both groups, so they are paired in order. Check it: {pairs}."]
    if len(both) < 2 <= min(len(first.people), len(second.people)):
        raise ZServerError(
            f"{first.name} and {second.name} have {len(both)} names in common, and a paired test needs 2. "
            "Give each person the same file name in both folders, or use a cohort CSV with a person column."
        )
    _check_size(len(both))
    alone = [person for person in first.people + second.people if person not in both]
    notes = [f"Left out, being in one group only: {', '.join(alone)}."] if alone else []
    return _subgroup(first, both), _subgroup(second, both), notes


def _subgroup(group: Analysis, people: list[str]) -> Analysis:
    rows = [group.people.index(person) for person in people]
    return replace(
        group,
        cross=group.cross[rows],
        epochs=group.epochs[rows],
        top_hz=group.top_hz[rows],
        people=tuple(people),
    )


def _check_size(people: int) -> None:
    if people < 2:
        raise ZServerError(f"A group test needs 2 or more people on each side, and there are {people}.")
