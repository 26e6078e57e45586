"""What a BIDS folder says of each person and session, with ages in years."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from zserver.acquisition.files.bids import described, read_json, stated
from zserver.errors import ZServerError
from zserver.norms.where import blurred_number_in
from zserver.textfiles import read_table

#: Each unit's spellings, and how many of it make a year.
_PER_YEAR = {
    r"y|a|yrs?|yo|years?|jahre?|ans?": 1.0,
    r"m|mos?|mths?|mons?|months?|monate?|mois": 12.0,
    r"w|wks?|weeks?": 365.25 / 7,
    r"d|days?": 365.25,
}
_AGE_COLUMN = re.compile(r"age[ _(\[]*(?:in[ _]?)?(years?|yrs?|months?|weeks?|days?)?[)\]]?")
_IN_UNIT = re.compile(r"(?:\bin |\()(years|months|weeks|days)\b")
_CELL = re.compile(r"(.*?)\s*([a-z]*)\.?", re.S)


class Participants:
    def __init__(self, root: Path) -> None:
        self._root, self._about = root, _descriptions(root / "participants.json")
        rows = self._rows(root / "participants.tsv", "participant_id", self._about)
        self._people = {_labelled("sub", row["participant_id"]): row for row in rows}
        self._sessions: dict[str, list[dict[str, str]]] = {}

    def row_of(self, recording: Path) -> dict[str, str]:
        """The person's row, under what sessions.tsv says of this recording's session."""
        person, session = recording.relative_to(self._root).parts[:2]
        row = {"participant_id": person} | self._people.get(person, {})
        if not session.startswith("ses-"):
            return row
        for own in self._sessions_of(person):
            if _labelled("ses", own["session_id"]) == session:
                row |= {column: cell for column, cell in own.items() if stated(cell) or column not in row}
        return row | {"session_id": session}

    def _sessions_of(self, person: str) -> list[dict[str, str]]:
        """From the person's own table, or else from one for everybody."""
        own, common = self._root / person / f"{person}_sessions.tsv", self._root / "sessions.tsv"
        table = own if own.is_file() else common
        if table.name not in self._sessions:
            about = self._about | _descriptions(common.with_suffix(".json"), table.with_suffix(".json"))
            self._sessions[table.name] = self._rows(table, "session_id", about) if table.is_file() else []
        rows = self._sessions[table.name]
        return [row for row in rows if _labelled("sub", row.get("participant_id", person)) == person]

    @staticmethod
    def _rows(table: Path, key: str, about: Mapping[str, Any]) -> list[dict[str, str]]:
        rows: Sequence[dict[str, str]] = read_table(table, [key])
        headings = sorted(filter(_AGE_COLUMN.fullmatch, rows[0] if rows else ()), key=len)
        if not headings:
            return list(rows)
        per_year = _units_per_year(headings[0], about, table)
        return [row | {"age": _in_years(row[headings[0]], per_year)} for row in rows]


def _descriptions(*paths: Path) -> dict[str, Any]:
    """By lower-case column."""
    return {
        name.lower(): about for path in paths if path.is_file() for name, about in read_json(path).items()
    }


def _labelled(entity: str, label: str) -> str:
    return f"{entity}-{label.removeprefix(f'{entity}-')}"


def _units_per_year(heading: str, about: Mapping[str, Any], table: Path) -> float:
    """By the column's Units, else its name, else its description. BIDS's own default is years."""
    words = f"{described(about, heading, 'description')} {described(about, heading, 'longname')}"
    hints = [*_AGE_COLUMN.findall(heading), *_IN_UNIT.findall(words)]
    unit = described(about, heading, "units") or next(filter(None, hints), "years")
    per_year = {_per_year(word) for word in re.findall(r"[a-z]{2,}|^[a-z]$", unit.strip("()[]. "))} - {None}
    if len(per_year) != 1:
        raise ZServerError(
            f"The ages in {table.name} are in {unit[:40]!r}. In {table.stem}.json, give their Units as year, "
            "month, week or day."
        )
    return per_year.pop() or 1


def _per_year(unit: str) -> float | None:
    return next((count for spellings, count in _PER_YEAR.items() if re.fullmatch(spellings, unit)), None)


def _in_years(cell: str, per_year: float) -> str:
    """A cell may have a unit of its own, as in "18 months". One that is in years keeps its spelling."""
    parts = _CELL.fullmatch(cell[:40].lower())
    assert parts is not None
    number, own_per_year = blurred_number_in(parts[1]), _per_year(parts[2]) if parts[2] else per_year
    if number is None or own_per_year is None:
        return cell
    return parts[1] if own_per_year == 1 else repr(number / own_per_year)
