"""Files in the data folder that clients refer to by name. A client never gives a path."""

from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote, unquote

from zserver.errors import ZServerError

MAX_FILE_NAME = 200


@dataclass(frozen=True)
class Shelf:
    folder: str
    suffix: str

    def names(self, data_dir: Path) -> list[str]:
        return sorted(self._files(data_dir))

    def find(self, data_dir: Path, name: str) -> Path:
        files = self._files(data_dir)
        if name not in files:
            known = ", ".join(sorted(files)) or "none yet"
            raise ZServerError(f"The data folder's {self.folder} have no {name!r}. They are: {known}.")
        return files[name]

    def new_path(self, data_dir: Path, name: str) -> Path:
        """Where a file of this name goes. Percent-encoding keeps any name inside the folder."""
        if name.casefold() in map(str.casefold, self._files(data_dir)):
            raise ZServerError(f"The name {name!r} is taken; choose another, or delete that one first.")
        # The first character is always encoded, since Windows reserves names such as CON.
        stem = "".join(f"%{byte:02X}" for byte in name[0].encode()) + quote(name[1:], safe=" ")
        if len(stem) > MAX_FILE_NAME:
            raise ZServerError("The name is too long for a file; shorten it.")
        (data_dir / self.folder).mkdir(mode=0o700, exist_ok=True)
        return data_dir / self.folder / (stem + self.suffix)

    def _files(self, data_dir: Path) -> dict[str, Path]:
        return {name_of(path): path for path in (data_dir / self.folder).glob(f"*{self.suffix}")}


def name_of(path: Path) -> str:
    return unquote(path.stem)


NORMS = Shelf("norms", ".npz")
AMPLIFIERS = Shelf("amplifiers", ".json")
