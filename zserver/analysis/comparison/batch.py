"""Many recordings into analysis files and one group."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from zserver.acquisition.files import RECORDING_SUFFIXES, main_file, open_recording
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
from zserver.norms.parallel import map_in_order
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


class Entry(NamedTuple):
    path: Path
    person: str
    method: Method
    #: In a cohort's own words; empty where only the file can tell.
    reference: str = ""
    eyes: str = ""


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
    recording = open_recording(entry.path, replace(method.options, reference=reference))
    done = analyse(recording, method.scoring, method.choice, method.fft)
    return Analysis.of_recording(recording.name, done, method.fft)


def is_cohort(path: Path) -> bool:
    """Whether this is a list of recordings: a folder, or a table with a `file` column."""
    if not path.is_file():
        return path.is_dir()
    try:
        return path.suffix.lower() in _TABLES and is_text(path) and bool(read_table(path, ["file"]))
    except ZServerError:
        return False


def list_entries(path: Path, method: Method, where: dict[str, str] | None = None) -> list[Entry]:
    """A folder's recordings, each named for its file; or the rows of a table that match `where`."""
    where = where or {}
    if path.is_dir():
        if where:
            raise ZServerError("`where` and `eyes` choose rows of a cohort CSV file; give one, not a folder.")
        if (path / "participants.tsv").is_file() and any(path.glob("sub-*/")):
            raise ZServerError(f"{path} is a BIDS folder. List its recordings in a CSV with a file column.")
        files = [
            file for file in sorted(path.iterdir()) if file.suffix.lower() in SUFFIXES and file.name[0] != "."
        ]
        entries = [Entry(file, file.stem, method) for file in files if not _is_side_file(file)]
    else:
        entries = [
            _entry(path.parent, row, method)
            for row in read_table(path, ["file", *where])
            if all(row[column.lower()].lower() == value.lower() for column, value in where.items())
        ]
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
            failed.append({"file": entry.path.name, "error": result})
            continue
        members.append(result.as_member(entry.person))
        if folder is not None:
            stems[stem := entry.path.stem.casefold()] += 1
            save_analysis(result, folder / f"{entry.path.stem}{f' ({stems[stem]})' * (stems[stem] > 1)}.npz")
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
