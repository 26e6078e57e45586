"""Measured recordings on disk, so that a build resumes, refits are quick and memory stays flat."""

import hashlib
from pathlib import Path
from typing import NamedTuple

import numpy as np
import orjson
import platformdirs
from numpy.typing import NDArray

from zserver.acquisition.files.bids import sidecars
from zserver.engine.engine import ENGINE_VERSION
from zserver.norms.measuring import Measured, Task
from zserver.norms.screening import Screen
from zserver.saving import atomic_write
from zserver.version import __version__

#: Raised whenever screening or summaries change.
CACHE_VERSION = 3
#: Formats that keep their samples or markers in a second file.
_COMPANIONS = (".eeg", ".dat", ".vmrk", ".fdt")


class Entry(NamedTuple):
    key: str
    screen: Screen
    #: By montage: the key of its list of ids and channels, which most recordings share.
    layouts: dict[str, str]
    unserved: dict[str, str]


class Cache:
    def __init__(self, folder: Path | None = None) -> None:
        self._folder = folder or platformdirs.user_cache_path("zserver", appauthor=False) / "norms"

    def find(self, task: Task) -> Entry | None:
        """The entry for this task, unless any part of it is missing or damaged."""
        key = _key(task)
        try:
            screen, layouts, unserved = orjson.loads((self._folder / f"{key}.json").read_bytes())
            for montage, layout in layouts.items():
                self.quantiles(key, montage)
                (self._folder / f"ids-{layout}.json").stat()
            return Entry(key, Screen(*screen), layouts, unserved)
        except (OSError, EOFError, TypeError, ValueError):
            return None

    def add(self, task: Task, measured: Measured) -> Entry:
        entry = Entry(_key(task), measured.screen, {}, measured.unserved)
        for montage, summary in measured.summaries.items():
            listing = orjson.dumps([summary.ids, summary.channels])
            entry.layouts[montage] = _digest(listing)
            if not (path := self._folder / f"ids-{entry.layouts[montage]}.json").is_file():
                with atomic_write(path) as file:
                    file.write(listing)
            with atomic_write(self._folder / f"{entry.key}-{montage}.npy") as file:
                np.save(file, summary.quantiles)
        # Written last, so that an interrupted entry does not exist.
        with atomic_write(self._folder / f"{entry.key}.json") as file:
            file.write(orjson.dumps([list(entry.screen), entry.layouts, entry.unserved]))
        return entry

    def layout(self, key: str) -> tuple[list[str], list[str]]:
        """The ids and the channels."""
        ids, channels = orjson.loads((self._folder / f"ids-{key}.json").read_bytes())
        return ids, channels

    def quantiles(self, key: str, montage: str) -> NDArray[np.float32]:
        return np.load(self._folder / f"{key}-{montage}.npy")


def _key(task: Task) -> str:
    path = task.member.path.absolute()
    files = [path, *(path.with_suffix(suffix) for suffix in _COMPANIONS)] if path.name else []
    files += [*sidecars(path, "eeg.json"), *sidecars(path, "channels.tsv")]
    stamps = [(file.stat().st_size, file.stat().st_mtime_ns) for file in files if file.is_file()]
    versions = (CACHE_VERSION, __version__, ENGINE_VERSION, task.kind.name, task.kind.version)
    settings = (task.filter, task.montages, task.options, task.member.reference, task.equaliser)
    return _digest(repr((str(path), stamps, versions, settings)).encode())


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]
