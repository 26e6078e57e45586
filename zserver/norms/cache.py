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
from zserver.norms.kinds import Kind
from zserver.norms.measuring import Measured, Task
from zserver.norms.screening import Screen
from zserver.saving import atomic_write
from zserver.version import __version__

#: Raised whenever screening or summaries change.
CACHE_VERSION = 4
#: Formats that keep their samples or markers in a second file.
_COMPANIONS = (".eeg", ".dat", ".vmrk", ".fdt")


class Entry(NamedTuple):
    key: str
    screen: Screen
    #: By montage: the key of its list of ids and channels, which most recordings share.
    layouts: dict[str, str]
    unserved: dict[str, str]
    notes: tuple[str, ...] = ()


class Cache:
    def __init__(self, folder: Path | None = None, compact: bool = False) -> None:
        """`compact` stores summaries in 16 bits, which moves 99.9 % of Z scores by 0.001 or less."""
        self._compact = compact
        self._folder = folder or platformdirs.user_cache_path("zserver", appauthor=False) / "norms"

    def find(self, task: Task) -> Entry | None:
        return self.entry(_key(task))

    def add(self, task: Task, measured: Measured) -> Entry:
        return self.store(_key(task), measured)

    def entry(self, key: str) -> Entry | None:
        """None if any part of it is missing or damaged."""
        try:
            screen, layouts, unserved, notes = orjson.loads((self._folder / f"{key}.json").read_bytes())
            for montage, layout in layouts.items():
                self.quantiles(key, montage)
                (self._folder / f"ids-{layout}.json").stat()
            return Entry(key, Screen(*screen), layouts, unserved, tuple(notes))
        except (OSError, EOFError, TypeError, ValueError):
            return None

    def store(self, key: str, measured: Measured) -> Entry:
        entry = Entry(key, measured.screen, {}, measured.unserved, measured.notes)
        for montage, summary in measured.summaries.items():
            listing = orjson.dumps([summary.ids, summary.channels])
            entry.layouts[montage] = _digest(listing)
            if not (path := self._folder / f"ids-{entry.layouts[montage]}.json").is_file():
                with atomic_write(path, keep_copy=False) as file:
                    file.write(listing)
            with atomic_write(self._folder / f"{entry.key}-{montage}.npy", keep_copy=False) as file:
                np.save(file, _packed(summary.quantiles) if self._compact else summary.quantiles)
        # Written last, so that an interrupted entry does not exist.
        with atomic_write(self._folder / f"{entry.key}.json", keep_copy=False) as file:
            file.write(orjson.dumps([list(entry.screen), entry.layouts, entry.unserved, entry.notes]))
        return entry

    def layout(self, key: str) -> tuple[list[str], list[str]]:
        """The ids and the channels."""
        ids, channels = orjson.loads((self._folder / f"ids-{key}.json").read_bytes())
        return ids, channels

    def quantiles(self, key: str, montage: str) -> NDArray[np.float32]:
        stored = np.load(self._folder / f"{key}-{montage}.npy")
        return _unpacked(stored) if stored.dtype == np.uint16 else stored


def key_of(*parts: object) -> str:
    return _digest(repr(parts).encode())


def method_versions(kind: Kind) -> tuple[object, ...]:
    """If any of these changes, so do the summaries."""
    return CACHE_VERSION, ENGINE_VERSION, kind.name, kind.version


def _key(task: Task) -> str:
    path = task.member.path.absolute()
    files = [path, *(path.with_suffix(suffix) for suffix in _COMPANIONS)] if path.name else []
    files += [*sidecars(path, "eeg.json"), *sidecars(path, "channels.tsv")]
    stamps = [(file.stat().st_size, file.stat().st_mtime_ns) for file in files if file.is_file()]
    # Who was recorded plays no part in measuring, so mending an age costs nothing.
    member = task.member._replace(path=path, person="", age=None, eyes="", site="", amplifier=None)
    settings = (task.filter, task.montages, task.options, task.equaliser)
    return key_of(member, stamps, __version__, method_versions(task.kind), settings)


def _packed(quantiles: NDArray[np.float32]) -> NDArray[np.float32 | np.uint16]:
    """Each score's steps above its lowest quantile, and then four rows with that quantile and the step."""
    if len(quantiles) == 1:
        return quantiles
    scale = np.array([quantiles[0], (quantiles[-1] - quantiles[0]) / np.iinfo(np.uint16).max], np.float32)
    # A missing score has NaN as its scale, and a constant one has a step of 0.
    steps = np.divide(quantiles - scale[0], scale[1], out=np.zeros_like(quantiles), where=scale[1] > 0)
    return np.vstack([steps.round().astype(np.uint16), scale.view(np.uint16).reshape(4, -1)])


def _unpacked(stored: NDArray[np.uint16]) -> NDArray[np.float32]:
    lowest, step = stored[-4:].reshape(2, -1).view(np.float32)
    return lowest + stored[:-4] * step


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]
