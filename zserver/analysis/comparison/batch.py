"""Many recordings into analysis files and one group."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from zserver.acquisition.files import RECORDING_SUFFIXES, main_file, open_stretches
from zserver.analysis.comparison.files import (
    Analysis,
    check_alike,
    is_analysis_file,
    join_groups,
    load_analysis,
    reference_warnings,
    save_analysis,
)
from zserver.analysis.fft.analyse import analyse
from zserver.analysis.fft.selections import Choice
from zserver.analysis.fft.spectra import FftOptions
from zserver.errors import ZServerError
from zserver.norms.bids_cohort import is_bids, only_task
from zserver.norms.cohort import CohortOptions, Member, read_cohort
from zserver.norms.measuring import open_member
from zserver.norms.parallel import map_in_order
from zserver.norms.where import Where, conditions_of, keep
from zserver.settings import EYES, InputOptions, Scoring
from zserver.textfiles import is_text, read_table

MAX_RECORDINGS = 2000
_TABLES = (".csv", ".tsv", ".txt")
#: What is taken from a folder.
SUFFIXES = (*RECORDING_SUFFIXES, ".npz", *_TABLES)


@dataclass(frozen=True)
class Method:
    """How every recording is analysed. Of `scoring`, only the montage and the amplifier matter."""

    scoring: Scoring = field(default_factory=Scoring)
    options: InputOptions = field(default_factory=InputOptions)
    choice: Choice = field(default_factory=Choice)
    fft: FftOptions = field(default_factory=FftOptions)
    #: Whether the mastoid sites TP9 and TP10 stand in for ears that a recording lacks.
    mastoids: bool = False


class Entry(NamedTuple):
    path: Path
    person: str
    method: Method
    #: In a cohort's own words; empty where only the file can tell.
    reference: str = ""
    eyes: str = ""
    #: From a BIDS folder, with the stretches to take.
    member: Member | None = None

    @property
    def name(self) -> str:
        return self.member.name if self.member else self.path.name


class Batch(NamedTuple):
    group: Analysis
    #: Each has the `file` and the `error`.
    failed: list[dict[str, str]]


def analysis_of(entry: Entry) -> Analysis:
    """An analysis file as it is, or a recording analysed."""
    method = entry.method
    if is_analysis_file(entry.path):
        stored = load_analysis(entry.path)
        if method.scoring.montage not in (None, stored.montage) or method.choice != Choice():
            raise ZServerError(
                f"{entry.path.name} is already analysed, in the {stored.montage} montage, and neither "
                "that nor its selections can change. Give the recording itself."
            )
        return stored
    reference = method.options.reference or entry.reference.strip() or None
    options = replace(method.options, reference=reference)
    if entry.member:
        recording = open_member(entry.member, options)
    else:
        recording = open_stretches(entry.path, options, mastoids=method.mastoids)
    done = analyse(recording, method.scoring, method.choice, method.fft)
    return Analysis.of_recording(entry.name if entry.member else recording.name, done, method.fft)


def is_cohort(path: Path) -> bool:
    """Whether this is a list of recordings: a folder, or a table with a `file` column."""
    if not path.is_file():
        return path.is_dir()
    try:
        return path.suffix.lower() in _TABLES and is_text(path) and bool(read_table(path, ["file"]))
    except ZServerError:
        return False


def list_entries(
    path: Path,
    method: Method,
    where: Where | None = None,
    tasks: Mapping[str, str] | None = None,
    eyes: str | None = None,
) -> list[Entry]:
    """A folder's recordings, each named for its file; or those of a table or BIDS folder that match `where`.

    `tasks` are as in `CohortOptions`, and `eyes` keeps one condition.
    """
    where = where or {}
    if is_bids(path) and any(path.glob("sub-*/")):
        entries = _bids_entries(path, method, where, tasks or only_task(path), eyes)
    elif tasks:
        raise ZServerError(f"`eyes_closed` and `eyes_open` are for BIDS folders, and {path} is not one.")
    elif path.is_dir():
        if where or eyes:
            raise ZServerError("`where` and `eyes` choose from a cohort CSV file or a BIDS folder; give one.")
        files = [
            file for file in sorted(path.iterdir()) if file.suffix.lower() in SUFFIXES and file.name[0] != "."
        ]
        entries = [Entry(file, file.stem, method) for file in files if not _is_side_file(file)]
    else:
        rows = read_table(path, ["file"])
        conditions = conditions_of(where) + conditions_of({"eyes": eyes} if eyes else {})
        entries = [_entry(path.parent, rows[index], method) for index in keep(rows, conditions)]
    if not 0 < len(entries) <= MAX_RECORDINGS:
        raise ZServerError(f"{path} gives {len(entries)} recordings; a group has from 1 to {MAX_RECORDINGS}.")
    return entries


def run_batch(
    name: str,
    entries: list[Entry],
    folder: Path | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    report: Callable[[int, int], None] = lambda done, total: None,
) -> Batch:
    """The group of every recording that can be analysed. Each one's own file is saved in `folder`."""
    members: list[Analysis] = []
    failed = []
    stems: Counter[str] = Counter()
    report(0, len(entries))
    for done, (entry, result) in enumerate(
        zip(entries, map_in_order(_attempt, entries, jobs, scheduler), strict=True)
    ):
        report(done + 1, len(entries))
        if isinstance(result, Analysis) and members:
            try:
                check_alike(members[0], result)
            except ZServerError as error:
                result = str(error)
        if isinstance(result, str):
            failed.append({"file": entry.name, "error": result})
            continue
        members.append(result.as_member(entry.person))
        if folder is not None:
            own = entry.path.stem + (f"_eyes-{entry.eyes}" if entry.member and entry.member.event else "")
            stems[stem := own.casefold()] += 1
            save_analysis(result, folder / f"{own}{f' ({stems[stem]})' * (stems[stem] > 1)}.npz")
    if not members:
        raise ZServerError(
            f"No recording could be analysed. The first, {failed[0]['file']}: {failed[0]['error']}"
        )
    group = join_groups(name, members)
    left_out = (f"{one['file']} is left out. {one['error']}" for one in failed)
    mixed = reference_warnings(group)
    if {entry.eyes for entry in entries} >= set(EYES):
        mixed.append(f"{name} pools eyes closed and eyes open. Choose one with `eyes`.")
    return Batch(replace(group, warnings=(*mixed, *left_out, *group.warnings)), failed)


def _bids_entries(
    root: Path, method: Method, where: Where, tasks: Mapping[str, str], eyes: str | None
) -> list[Entry]:
    members = read_cohort(root, CohortOptions(tasks, where, mastoids=method.mastoids))
    if method.choice != Choice() and any(member.spans for member in members):
        raise ZServerError("Events already choose the stretches, so leave out `selections` and `annotation`.")
    if eyes and eyes not in tasks.values():
        raise ZServerError(f"`eyes` is {eyes}, and no task is. Name it with `eyes_closed` or `eyes_open`.")
    return [Entry(m.path, m.person, method, eyes=m.eyes, member=m) for m in members if eyes in (None, m.eyes)]


def _entry(folder: Path, row: dict[str, str], method: Method) -> Entry:
    path = folder / row["file"].replace("\\", "/")
    if row.get("amplifier"):
        method = replace(method, scoring=replace(method.scoring, amplifier=folder / row["amplifier"]))
    return Entry(
        path, row.get("person") or path.stem, method, row.get("reference", ""), row.get("eyes", "").lower()
    )


def _is_side_file(path: Path) -> bool:
    """A cohort's list, samples that are read through a header, or an earlier batch's output."""
    if path.suffix.lower() == ".npz":
        try:
            return bool(load_analysis(path).people)
        except ZServerError:
            return False
    return is_cohort(path) or main_file(path) != path


def _attempt(entry: Entry) -> Analysis | str:
    try:
        analysis = analysis_of(entry)
    except (ZServerError, OSError) as error:
        return str(error).replace(str(entry.path), entry.path.name)
    return "It is a group file; list its recordings instead." if analysis.people else analysis
