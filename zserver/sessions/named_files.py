"""Files in the data folder that clients refer to by name. A client never gives a path."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

from zserver.errors import ZServerError
from zserver.settings import Scoring

MAX_FILE_NAME = 200
_SCORING_FIELDS = (
    "age", "eyes", "montage", "filter", "norms", "extrapolate", "amplifier", "artifacts", "remove_gain",
)  # fmt: skip


@dataclass(frozen=True)
class NamedFiles:
    folder: str
    suffix: str

    def contents(self, data_dir: Path) -> list[dict[str, str | int | None]]:
        files = sorted(self._files(data_dir).items())
        return [{"name": name, "person_id": self.owner(data_dir, path)} for name, path in files]

    def shared(self, data_dir: Path) -> list[Path]:
        """Those that are no one person's."""
        return [path for _, path in sorted(self._files(data_dir).items()) if not self.owner(data_dir, path)]

    def members(self, path: Path) -> list[Path]:
        """The files that belong with this one. They have no name of their own, and go wherever it goes."""
        return []

    def delete(self, path: Path) -> None:
        for part in (*self.members(path), path):
            part.unlink()

    def owner(self, data_dir: Path, path: Path) -> int | None:
        """The person among whose files this one lies, if any."""
        folder = path.resolve().parent
        number = folder.name.removeprefix("person-")
        is_filed = number.isdecimal() and folder.parent == (data_dir / self.folder).resolve()
        return int(number) if is_filed else None

    def folder_of(self, data_dir: Path, person_id: int | None) -> Path:
        """A person's files lie together, to be exported and deleted with them."""
        return data_dir / self.folder / ("" if person_id is None else f"person-{person_id}")

    def find(self, data_dir: Path, name: str) -> Path:
        files = self._files(data_dir)
        if name not in files:
            # The name of a person's own file may hold their name.
            shared = map(name_of, self.shared(data_dir))
            raise ZServerError(
                f"The data folder's {self.folder} have no {name!r}. "
                f"Those for everyone are: {', '.join(shared) or 'none yet'}."
            )
        return files[name]

    def new_path(self, data_dir: Path, name: str, person_id: int | None) -> Path:
        """Where a file of this name goes. Percent-encoding keeps any name inside the folder."""
        if name.casefold() in (name_of(path).casefold() for path in self._paths(data_dir)):
            raise ZServerError(
                f"The name {name!r} is taken; choose another, or delete that one first.",
                code="name-taken",
                parameter="name",
            )
        # The first character is always encoded, since Windows reserves names such as CON.
        stem = "".join(f"%{byte:02X}" for byte in name[0].encode()) + quote(name[1:], safe=" ")
        if len(stem) > MAX_FILE_NAME:
            raise ZServerError("The name is too long for a file; shorten it.")
        (data_dir / self.folder).mkdir(mode=0o700, exist_ok=True)
        return self.folder_of(data_dir, person_id) / (stem + self.suffix)

    def _files(self, data_dir: Path) -> dict[str, Path]:
        paths = self._paths(data_dir)
        members = {member for path in paths for member in self.members(path)}
        return {name_of(path): path for path in paths if path not in members}

    def _paths(self, data_dir: Path) -> list[Path]:
        return list((data_dir / self.folder).rglob(f"*{self.suffix}"))


class NormFiles(NamedFiles):
    """A family of tables counts as one, under the name of its main table."""

    def members(self, path: Path) -> list[Path]:
        # This brings in the engine, which commands that only list sessions should not wait for.
        from zserver.norms.outline import members_of

        return members_of(path)


def name_of(path: Path) -> str:
    return unquote(path.stem)


NORMS = NormFiles("norms", ".npz")
AMPLIFIERS = NamedFiles("amplifiers", ".json")
PROTOCOLS = NamedFiles("protocols", ".toml")


def describe_scoring(scoring: Scoring) -> dict[str, Any]:
    """As a client gives it. A file is shown by its name, never by its path."""
    values = {key: getattr(scoring, key) for key in _SCORING_FIELDS}
    return {key: name_of(value) if isinstance(value, Path) else value for key, value in values.items()}


def is_anothers_baseline(data_dir: Path, scoring: Scoring | None, person_id: int) -> bool:
    norms = scoring and scoring.norms
    return bool(norms and NORMS.owner(data_dir, Path(norms)) not in (None, person_id))


def check_baseline_is_own(data_dir: Path, scoring: Scoring, person_id: int) -> None:
    if is_anothers_baseline(data_dir, scoring, person_id):
        raise ZServerError(
            "That baseline is another person's. Choose this person's own as `norms`, or record one.",
            code="other-person",
            parameter="norms",
        )
