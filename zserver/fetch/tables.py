"""From the summaries to a family of tables, and from there to where it is used."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from zserver.analysis.norm_kinds import family_kinds
from zserver.errors import ZServerError
from zserver.fetch.plan import Plan
from zserver.fetch.progress import RESUMES, Progress, Tell
from zserver.fetch.selection import Wanted
from zserver.fetch.summarising import summary_keys
from zserver.norms.build import build_table
from zserver.norms.cache import Cache, key_of
from zserver.norms.cohort import Member
from zserver.norms.family import member_path
from zserver.norms.gather import BuildOptions, Gathered, pool_entries
from zserver.norms.kinds import Kind
from zserver.norms.select import shipped_table
from zserver.norms.table import load_table, save_table
from zserver.saving import atomic_write, remove
from zserver.version import __version__


class Cohort(NamedTuple):
    """What every table of the family is built from."""

    plan: Plan
    #: All of these have summaries.
    recordings: Sequence[Wanted]
    left_out: list[dict[str, str]]
    notes: list[str]

    @property
    def name(self) -> str:
        """It has no dot, since that would mark a member of a family."""
        people = len({one.person for one in self.recordings})
        return f"OpenNeuro {' '.join(one.id for one in self.plan.sets)} (sample of {people})"


def fit_family(cohort: Cohort, cache: Cache, folder: Path, tell: Tell) -> tuple[Path, list[str]]:
    """The main table, in the folder, and warnings. Tables that an interrupted fit had finished are kept."""
    inputs = [(one.person, *summary_keys(one)) for one in cohort.recordings]
    family = key_of(inputs, cohort.left_out, cohort.notes, __version__)
    main, kinds, warnings = folder / f"{family}.npz", family_kinds(), []
    trend = load_table(shipped_table()).trend
    for number, (kind, filter) in enumerate(kinds):
        if (path := member_path(main, kind, filter)).is_file():
            continue

        def report(done: int, total: int, number: int = number) -> None:
            text = f"Fitting table {number + 1} of {len(kinds)}."
            tell(Progress("fitting", number + done / total, len(kinds), text))

        report(0, 1)
        if isinstance(gathered := gather_kind(cohort, cache, kind, filter), ZServerError):
            if path == main:
                raise gathered
            warnings.append(f"There are no {kind.name} norms. {gathered}")
            continue
        table = build_table(gathered, trend, cohort.name, cohort.plan.credit, report)
        sets = [one.describe() for one in cohort.plan.sets]
        more = {"family": family, "licence": cohort.plan.licence, "public_sets": sets}
        save_table(replace(table, provenance=table.provenance | more), path)
    return main, warnings


def install(main: Path, target: Path) -> None:
    """Copy a family. Its main table is absent until all the others are there, so no part looks whole."""
    with ExitStack() as writes:
        # They take their names in the reverse of this order, when all have been written.
        for kind, filter in family_kinds():
            if (source := member_path(main, kind, filter)).is_file():
                file = writes.enter_context(atomic_write(member_path(target, kind, filter), keep_copy=False))
                file.write(source.read_bytes())
                file.flush()
        remove(target.resolve())


def gather_kind(cohort: Cohort, cache: Cache, kind: Kind, filter: str) -> Gathered | ZServerError:
    """The error, if too few recordings serve this kind."""
    members, entries = [], []
    for one in cohort.recordings:
        set_id, person, age = one.person
        for eyes, task in one.tasks.items():
            if not (entry := cache.entry(one.summary_key(eyes, kind, filter))):
                raise ZServerError(f"The summary of {one.name} was deleted meanwhile. Try again. {RESUMES}")
            # Two sets may both have a sub-001.
            member = Member(Path(one.name), f"{set_id}/{person}", age, eyes, "", set_id, None)
            members.append(member._replace(event=task.partition(":")[2]))
            entries.append(entry)
    try:
        gathered = pool_entries(members, entries, BuildOptions(kind, filter), cache)
    except ZServerError as error:
        return error
    return gathered._replace(
        left_out=cohort.left_out + gathered.left_out, notes=cohort.notes + gathered.notes
    )
