"""The norm table, and its file: a ZIP of NumPy arrays with one JSON description, and no pickle."""

import hashlib
from dataclasses import dataclass, fields, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from zserver.archives import open_arrays, read_description
from zserver.engine.zmap import DEGREE, ZMap
from zserver.folders import shipped
from zserver.norms.distance import Distances
from zserver.norms.level import LevelSpread, is_power, level_parts
from zserver.norms.trend import Curves, Trend
from zserver.saving import atomic_write
from zserver.signal_path import SignalPath

FORMAT = "zserver-norms"
FORMAT_VERSION = 4
#: A personal baseline has nothing that later versions added, and stays readable by earlier releases.
_BASELINE_VERSION = 2
_REMEDY = "Give a table or a baseline that zserver has built."


@dataclass(frozen=True)
class Fit:
    """The norm at one age. Every array ends in (scores,), and is NaN where too few people gave the score."""

    #: x = (link − centre) · gain
    centre: NDArray[np.floating]
    gain: NDArray[np.floating]
    #: (DEGREE + 1, scores): the rising polynomial T(x) that is Gaussian with mean 0.
    shape: NDArray[np.floating]
    #: The variance of T within a recording.
    within: NDArray[np.floating]
    #: The unbiased variance of people's mean T.
    between: NDArray[np.floating]
    #: The effective number of people.
    people: NDArray[np.floating]

    def sd(self) -> NDArray[np.floating]:
        """The SD of T for a new person, which is wider than the sample's own.

        The mean is uncertain by between/n. So is the variance, which gives Student's (n − 1)/(n − 3) where
        all variance is between people, and less by the square of that share where it is not.
        """
        between = self.between * (1 + 1 / self.people)
        total = self.within + between
        return np.sqrt(total * (1 + 2 * (between / total) ** 2 / np.maximum(self.people - 3, 1)))

    def zmap(self) -> ZMap:
        return ZMap(self.centre, self.gain, self.shape / self.sd())

    def moved(self, by: NDArray[np.floating], widening: NDArray[np.floating] | float = 1) -> "Fit":
        """With its links higher by this, and its variance between people larger by this factor."""
        between = (self.between * widening).astype(self.between.dtype)
        return replace(self, centre=self.centre + by, between=between)


FIT_ARRAYS = tuple(field.name for field in fields(Fit))


@dataclass(frozen=True)
class Group:
    """The norms of one eyes condition and montage. A personal baseline has one fit, and no ages."""

    eyes: str | None
    #: What the cohort's EEG went through. It has no equaliser, since each amplifier has its own.
    signal_path: SignalPath
    ids: tuple[str, ...]
    #: The age of each person who stands behind it.
    ages: tuple[float, ...]
    #: The rising ages that `fits` are for.
    anchors: tuple[float, ...]
    fits: tuple[Fit, ...]
    distances: Distances | None = None
    #: None where the kind has no power, in a personal baseline, and before version 4.
    level_spread: LevelSpread | None = None
    #: The anchors whose fits lean on the eyes-closed sample.
    borrowing: tuple[float, ...] = ()

    @property
    def montage(self) -> str:
        return self.signal_path.montage

    @property
    def channels(self) -> tuple[str, ...]:
        return self.signal_path.channels or ()


@dataclass(frozen=True)
class Table:
    name: str
    kind: str
    kind_version: str
    baseline: bool
    groups: tuple[Group, ...]
    trend: Trend | None
    provenance: dict[str, Any]

    @property
    def filter(self) -> str | None:
        return self.groups[0].signal_path.filter


_TABLE_FIELDS = ("name", "kind", "kind_version", "baseline", "provenance")
_GROUP_LISTS = ("ids", "ages", "anchors", "borrowing")
#: The name under which each of a trend's curves is stored.
_CURVES = {"power": "trend", "spread": "spread", "eyes_effect": "eyes_effect"}


def save_table(table: Table, path: Path) -> None:
    """Half precision moves a Z score by about 0.005 at most, far less than any cohort's sampling error."""
    version = _BASELINE_VERSION if table.baseline else FORMAT_VERSION
    description: dict[str, Any] = {"format": FORMAT, "version": version}
    description |= {name: getattr(table, name) for name in _TABLE_FIELDS}
    description["groups"] = [
        {name: getattr(group, name) for name in ("eyes", *_GROUP_LISTS)}
        | {"signal_path": group.signal_path.describe()}
        for group in table.groups
    ]
    arrays: dict[str, Any] = {
        f"{index}.{name}": np.array([getattr(fit, name) for fit in group.fits], dtype=np.float16)
        for index, group in enumerate(table.groups)
        for name in FIT_ARRAYS
    }
    for index, group in enumerate(table.groups):
        if group.distances:
            description["groups"][index]["features"] = group.distances.features
            arrays[f"{index}.covariance"] = group.distances.covariance.astype(np.float32)
            arrays[f"{index}.distances"] = group.distances.healthy.astype(np.float32)
        if spread := group.level_spread:
            arrays[f"{index}.level"] = np.vstack([spread.variance, spread.covariance]).astype(np.float16)
    for field, name in _CURVES.items():
        if table.trend and (curves := getattr(table.trend, field)):
            description[name] = {"curves": curves.curves, "ages": curves.ages}
            arrays[name] = curves.values.astype(np.float16)
    with atomic_write(path) as file:
        np.savez_compressed(file, description=np.frombuffer(orjson.dumps(description), np.uint8), **arrays)


def load_table(path: Path) -> Table:
    """The table may be shared with other callers, so its fits are read-only."""
    if path.parent == shipped("norms") and path.is_file():
        return _load_shipped(path, sha256_of(path))
    return _load(path)


@lru_cache(maxsize=8)
def _load_shipped(path: Path, sha256: str) -> Table:
    """Every change of settings selects a norm anew, and unpacking a table takes far longer than its hash.

    Users' own tables are not kept: they can be large, and a baseline must go when its person is deleted.
    """
    return _load(path)


def _load(path: Path) -> Table:
    with open_arrays(path, "a norm table", _REMEDY) as arrays:
        return _read(_description(path, arrays), arrays)


def load_description(path: Path) -> dict[str, Any]:
    """The table's JSON, as the newest version has it. This is much quicker than loading the table."""
    with open_arrays(path, "a norm table", _REMEDY) as arrays:
        return _description(path, arrays)


def sha256_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _description(path: Path, arrays: Any) -> dict[str, Any]:
    what, remedy = f"{path} is a norm table", "build the table again with this version"
    description = read_description(arrays["description"], FORMAT, FORMAT_VERSION, what, remedy)
    if description["version"] == 1:
        for group in description["groups"]:
            parts = {
                "montage": group["montage"],
                "channels": group["channels"],
                "filter": description["filter"],
            }
            group["signal_path"] = parts
    if not description["groups"] or not description.keys() >= set(_TABLE_FIELDS):
        raise ValueError("it holds no norms")
    return description


def _read(description: dict[str, Any], arrays: Any) -> Table:
    groups = tuple(_read_group(index, group, arrays) for index, group in enumerate(description["groups"]))
    curves = {
        field: Curves(tuple(map(tuple, about["curves"])), tuple(about["ages"]), arrays[name].astype(float))
        for field, name in _CURVES.items()
        if (about := description.get(name))
    }
    trend = Trend(**curves) if curves else None
    return Table(**{name: description[name] for name in _TABLE_FIELDS}, groups=groups, trend=trend)


def _read_group(index: int, about: dict[str, Any], arrays: Any) -> Group:
    n_fits, n_scores = max(len(about["anchors"]), 1), len(about["ids"])
    stacks = {name: arrays[f"{index}.{name}"].astype(np.float32) for name in FIT_ARRAYS}
    for name, stack in stacks.items():
        if stack.shape != ((n_fits, DEGREE + 1, n_scores) if name == "shape" else (n_fits, n_scores)):
            raise ValueError(f"its array {name!r} has the wrong shape")
        stack.flags.writeable = False
    fits = tuple(Fit(**{name: stack[row] for name, stack in stacks.items()}) for row in range(n_fits))
    about.setdefault("borrowing", ())
    lists = {name: tuple(about[name]) for name in _GROUP_LISTS}
    distances = _read_distances(index, about["features"], arrays) if "features" in about else None
    spread = _read_level(about["ids"], arrays[f"{index}.level"]) if f"{index}.level" in arrays else None
    path = SignalPath.parse(about["signal_path"])
    return Group(about["eyes"], path, fits=fits, distances=distances, level_spread=spread, **lists)


def _read_level(ids: list[str], rows: NDArray[np.floating]) -> LevelSpread:
    if rows.shape != (1 + len(level_parts(ids)), is_power(ids).sum()):
        raise ValueError("its array 'level' has the wrong shape")
    return LevelSpread(rows[0].astype(float), rows[1:].astype(float))


def _read_distances(index: int, features: list[list[str]], arrays: Any) -> Distances:
    covariance, healthy = (arrays[f"{index}.{name}"].astype(float) for name in ("covariance", "distances"))
    if covariance.shape != (len(features),) * 2 or healthy.ndim != 1 or not all(features):
        raise ValueError("its distances have the wrong shape")
    if not np.isfinite(covariance).all() or np.linalg.eigvalsh(covariance).min() <= 0:
        raise ValueError("its covariance is not one")
    return Distances(tuple(map(tuple, features)), covariance, healthy)
