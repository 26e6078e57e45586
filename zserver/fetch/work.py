"""The work folder: the few downloads under way, and the summaries from which a fetch resumes."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import platformdirs
from filelock import FileLock, Timeout

from zserver.errors import ZServerError
from zserver.fetch.plan import size_text


def work_folder(cache: Path | None = None) -> Path:
    """A folder of its own in the cache, so that it can be deleted whole."""
    return (cache or platformdirs.user_cache_path("zserver", appauthor=False)).absolute() / "openneuro-work"


@contextmanager
def holding_work(cache: Path | None) -> Iterator[Path]:
    """The work folder, for one fetch at a time. The system frees the lock of a process that is killed."""
    folder = work_folder(cache)
    folder.mkdir(parents=True, exist_ok=True)
    try:
        held = FileLock(folder.with_suffix(".lock"), timeout=0, mode=0o600).acquire()
    except Timeout:
        raise ZServerError(
            "Norms are already being fetched on this computer. Wait for that, or stop it.", code="busy"
        ) from None
    with held:
        yield folder


def kept_bytes(cache: Path | None = None) -> int:
    total = 0
    for folder, _, names in os.walk(work_folder(cache)):
        for name in names:
            # A running fetch deletes files meanwhile.
            with suppress(FileNotFoundError):
                total += Path(folder, name).stat().st_size
    return total


def clear_work(cache: Path | None = None) -> None:
    """The tables stay. Another fetch will download everything again."""
    with holding_work(cache) as folder:
        shutil.rmtree(folder)


def check_disk(folder: Path, needed_bytes: int) -> None:
    if (free := shutil.disk_usage(folder).free) < needed_bytes:
        raise ZServerError(
            f"This needs {size_text(needed_bytes)} of disk, and {size_text(free)} is free at {folder}. "
            "Free some space, or take fewer `people`.",
            code="disk-full",
        )
