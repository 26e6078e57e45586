"""Families of tables: every kind, built from the same people, and chosen by naming one file.

That file is the live table for the first filter. The others lie beside it, as FILE.fft.npz and so on.
"""

from pathlib import Path

from zserver.errors import ZServerError
from zserver.norms.instantaneous import INSTANTANEOUS
from zserver.norms.kinds import Kind
from zserver.norms.table import load_description
from zserver.settings import FILTERS, Scoring


def member_path(main: Path, kind: Kind, filter: str) -> Path:
    name = kind.file_name(filter)
    return main if name == INSTANTANEOUS.file_name(FILTERS[0]) else main.with_name(f"{main.stem}.{name}")


def family_of(scoring: Scoring) -> Path | None:
    """The `norms` for scores of another kind: the same if they are a family, else None for the shipped."""
    is_family = scoring.norms and "family" in load_description(Path(scoring.norms))["provenance"]
    return scoring.norms if is_family else None


def table_for(path: Path, kind: Kind, filter: str) -> Path:
    """The member of this table's family that serves the kind and filter, or else the table itself."""
    given = load_description(path)
    family = given["provenance"].get("family")
    own_filter = given["groups"][0]["signal_path"]["filter"]
    if family is None or (given["kind"] == kind.name and own_filter in (None, filter)):
        return path
    # A member's name is the main table's with one more suffix.
    is_main = (given["kind"], own_filter) == (INSTANTANEOUS.name, FILTERS[0])
    member = member_path(path if is_main else path.with_name(Path(path.stem).stem + ".npz"), kind, filter)
    if not member.is_file() or load_description(member)["provenance"].get("family") != family:
        raise ZServerError(
            f"These scores need {member.name}, which belongs beside {path.name}, and it is missing or from "
            "another build. Copy all the tables that were built together, or leave out `norms`.",
            code="norms-mismatch",
        )
    return member
