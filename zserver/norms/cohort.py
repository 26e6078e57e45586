"""Who is in a cohort: from a CSV file with a row a recording, or from a BIDS folder."""

from pathlib import Path

from zserver.errors import ZServerError, check_choice
from zserver.norms.bids_cohort import age_in, is_bids, read_bids
from zserver.norms.member import MAX_AGE, CohortOptions, Member
from zserver.norms.where import conditions_of, keep
from zserver.settings import EYES
from zserver.textfiles import read_table

__all__ = ["CohortOptions", "Member", "read_cohort"]

MAX_RECORDINGS = 100_000


def read_cohort(path: Path, options: CohortOptions | None = None) -> list[Member]:
    options = options or CohortOptions()
    if path.is_dir() and not is_bids(path):
        raise ZServerError(
            f"{path} has no participants.tsv, so it is not a BIDS folder. Give one, or a cohort CSV file "
            "with the columns file, person, age, eyes and reference."
        )
    members = read_bids(path, options) if path.is_dir() else _read_csv(path, options)
    if not 0 < len(members) <= MAX_RECORDINGS:
        raise ZServerError(f"{path} gives {len(members)} recordings; a cohort has 1 to {MAX_RECORDINGS}.")
    for site in options.amplifiers:
        check_choice("The site in `amplifier`", site, sorted({member.site for member in members}))
    return [
        member._replace(
            reference=options.reference or member.reference,
            amplifier=options.amplifiers.get(member.site, member.amplifier),
            mastoids=options.mastoids,
        )
        for member in members
    ]


def _read_csv(path: Path, options: CohortOptions) -> list[Member]:
    if options.tasks:
        raise ZServerError(
            "`eyes_closed` and `eyes_open` are for BIDS folders; a CSV file has an eyes column."
        )

    def beside(name: str) -> Path:
        return path.parent / name.replace("\\", "/")

    members, rows = [], read_table(path, ("file", "age", "eyes"))
    for row in (rows[index] for index in keep(rows, conditions_of(options.where))):
        where = f"in the row of {row['file']!r} in {path.name}"
        age, eyes = age_in(row["age"]), row["eyes"].lower()
        if age is None:
            raise ZServerError(
                f"The age {where} is {row['age']!r}; give years, above 0 and at most {MAX_AGE}."
            )
        check_choice(f"The eyes condition {where}", eyes, EYES)
        amplifier = beside(row["amplifier"]) if row.get("amplifier") else None
        person, site = row.get("person") or row["file"], row.get("site") or path.stem
        members.append(
            Member(beside(row["file"]), person, age, eyes, row.get("reference", ""), site, amplifier)
        )
    return members
