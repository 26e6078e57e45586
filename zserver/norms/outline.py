"""Whom a table covers and which family it is of, without its arrays. Lists and offers ask this often."""

import glob
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from zserver.norms.table import load_description
from zserver.signal_path import SignalPath

#: The first version of the format with which the overall gain can be removed.
_LEVEL_VERSION = 4


class GroupOutline(NamedTuple):
    eyes: str | None
    signal_path: SignalPath
    ages: tuple[float, ...]


class Outline(NamedTuple):
    kind: str
    kind_version: str
    baseline: bool
    family: str | None
    licence: str | None
    can_remove_gain: bool
    groups: tuple[GroupOutline, ...]


def outline_of(path: Path) -> Outline | None:
    """None for a file that is missing, damaged or not a table."""
    try:
        stat = path.stat()
        return _outline(path, (stat.st_ino, stat.st_mtime_ns, stat.st_size))
    except OSError:
        return None


def members_of(main: Path) -> list[Path]:
    """The other tables of this one's family. A file that is only named like one is not among them."""
    named_alike = sorted(main.parent.glob(f"{glob.escape(main.stem)}.*.npz"))
    if not named_alike or not (family := _family_of(main)):
        return []
    return [path for path in named_alike if Path(path.stem).stem == main.stem and _family_of(path) == family]


def _family_of(path: Path) -> str | None:
    outline = outline_of(path)
    return outline.family if outline else None


@lru_cache(maxsize=256)
def _outline(path: Path, _file_state: tuple[int, ...]) -> Outline | None:
    try:
        about = load_description(path)
        groups = tuple(
            GroupOutline(one["eyes"], SignalPath.parse(one["signal_path"]), tuple(map(float, one["ages"])))
            for one in about["groups"]
        )
        family, licence = (about["provenance"].get(key) for key in ("family", "licence"))
    except OSError:
        # This may pass, so it must not be cached.
        raise
    except Exception:
        # A damaged zip file fails in many ways, and none may keep the other tables from being used.
        return None
    has_level = about["version"] >= _LEVEL_VERSION
    return Outline(
        about["kind"], about["kind_version"], about["baseline"], family, licence, has_level, groups
    )
