"""Who is in a cohort: from a CSV file with a row a recording, or from a BIDS folder."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from zserver.acquisition.files.bids import read_reference
from zserver.errors import ZServerError, check_choice
from zserver.settings import EYES
from zserver.textfiles import parse_number, read_table

MAX_RECORDINGS = 100_000
BIDS_SUFFIXES = (".edf", ".bdf", ".vhdr", ".set", ".fif")


class Member(NamedTuple):
    """One recording."""

    path: Path
    person: str
    #: None where a BIDS folder does not give it.
    age: float | None
    eyes: str
    #: In the cohort's own words; empty where only the file can tell.
    reference: str
    site: str
    #: A profile written by `zserver calibrate`.
    amplifier: Path | None


@dataclass(frozen=True)
class CohortOptions:
    #: For BIDS, the eyes condition of each task, such as "rest" or "rest_acq-closed".
    tasks: Mapping[str, str] = field(default_factory=dict)
    #: Keeps the rows whose columns have these values.
    where: Mapping[str, str] = field(default_factory=dict)
    #: Replaces every recording's stated reference.
    reference: str | None = None
    #: Each site's amplifier profile.
    amplifiers: Mapping[str, Path] = field(default_factory=dict)


def read_cohort(path: Path, options: CohortOptions | None = None) -> list[Member]:
    options = options or CohortOptions()
    if path.is_dir() and not (path / "participants.tsv").is_file():
        raise ZServerError(
            f"{path} has no participants.tsv, so it is not a BIDS folder. Give one, or a cohort CSV file "
            "with the columns file, person, age, eyes and reference."
        )
    members = _read_bids(path, options) if path.is_dir() else _read_csv(path, options)
    if not 0 < len(members) <= MAX_RECORDINGS:
        raise ZServerError(f"{path} gives {len(members)} recordings; a cohort has 1 to {MAX_RECORDINGS}.")
    for site in options.amplifiers:
        check_choice("The site in `amplifier`", site, sorted({member.site for member in members}))
    return [
        member._replace(
            reference=options.reference or member.reference,
            amplifier=options.amplifiers.get(member.site, member.amplifier),
        )
        for member in members
    ]


def _rows(path: Path, columns: Sequence[str], where: Mapping[str, str]) -> Sequence[dict[str, str]]:
    rows = read_table(path, [*columns, *where])
    for column, value in where.items():
        cells = [row[column.lower()].lower() for row in rows]
        check_choice(f"{column} in `where`", value.lower(), sorted(set(cells)))
        rows = [row for row, cell in zip(rows, cells, strict=True) if cell == value.lower()]
    return rows


def _read_csv(path: Path, options: CohortOptions) -> list[Member]:
    if options.tasks:
        raise ZServerError(
            "`eyes_closed` and `eyes_open` are for BIDS folders; a CSV file has an eyes column."
        )

    def beside(name: str) -> Path:
        return path.parent / name.replace("\\", "/")

    members = []
    for row in _rows(path, ("file", "age", "eyes"), options.where):
        where = f"in the row of {row['file']!r} in {path.name}"
        age, eyes = _age(row["age"]), row["eyes"].lower()
        if age is None:
            raise ZServerError(f"The age {where} is {row['age']!r}; give years, above 0 and at most 120.")
        check_choice(f"The eyes condition {where}", eyes, EYES)
        amplifier = beside(row["amplifier"]) if row.get("amplifier") else None
        person, site = row.get("person") or row["file"], row.get("site") or path.stem
        members.append(
            Member(beside(row["file"]), person, age, eyes, row.get("reference", ""), site, amplifier)
        )
    return members


def _read_bids(root: Path, options: CohortOptions) -> list[Member]:
    rows = _rows(root / "participants.tsv", ("participant_id", "age"), options.where)
    people = {"sub-" + row["participant_id"].removeprefix("sub-"): row for row in rows}
    found = sorted(
        path
        for pattern in ("sub-*/eeg/*_eeg.*", "sub-*/ses-*/eeg/*_eeg.*")
        for path in root.glob(pattern)
        if path.suffix.lower() in BIDS_SUFFIXES
    )
    if not found:
        raise ZServerError(
            f"{root} has no sub-*/eeg/*_eeg files ({', '.join(BIDS_SUFFIXES)}). Download them."
        )
    tasks = sorted({part[5:] for path in found for part in _entities(path) if part.startswith("task-")})
    how = f"a task as `eyes_closed`, `eyes_open` or both. The tasks are: {', '.join(tasks)}."
    if not options.tasks:
        raise ZServerError(f"Say which task is which eyes condition, with {how}")

    members = []
    for task, eyes in options.tasks.items():
        wanted = set(f"task-{task.removeprefix('task-')}".split("_"))
        matching = [path for path in found if wanted <= _entities(path)]
        if not matching:
            raise ZServerError(f"No recording in {root} has the task {task!r}. Give {how}")
        for path in matching:
            person = path.relative_to(root).parts[0]
            if person in people or not options.where:
                row = people.get(person, {})
                site = row.get("site") or root.resolve().name
                members.append(
                    Member(path, person, _age(row.get("age", "")), eyes, _reference(path), site, None)
                )
    return members


def _entities(path: Path) -> set[str]:
    return set(path.stem.split("_"))


def _reference(path: Path) -> str:
    """A damaged sidecar states none, and must not stop the rest of the cohort."""
    try:
        return read_reference(path)
    except ZServerError:
        return ""


def _age(text: str) -> float | None:
    """Years. Public data sets blur ages, as 20-25 (the middle is taken) or 89+."""
    try:
        ends = [parse_number(end) for end in text.rstrip("+").split("-", 1)]
    except ZServerError:
        return None
    age = sum(ends) / len(ends)
    return age if 0 < age <= 120 else None
