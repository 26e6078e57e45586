"""Score ids: which exist for a set of channels, and how patterns select them."""

import fnmatch
import re
from collections.abc import Iterable, Sequence
from functools import cached_property, lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from zserver.bands import BANDS, MAIN_BANDS
from zserver.errors import ZServerError
from zserver.sites import site_named

CHANNEL_MEASURES = ("abs_power", "rel_power", "ratio")
PAIR_MEASURES = ("asymmetry", "coherence", "phase")
MEASURES = CHANNEL_MEASURES + PAIR_MEASURES
#: In µV. It has no norms, and `*` does not select it.
AMPLITUDE = "amplitude"

#: The (slower, faster) indices into MAIN_BANDS of each power ratio.
RATIO_BANDS = tuple(combinations(range(len(MAIN_BANDS)), 2))
RATIOS = tuple(f"{MAIN_BANDS[slow].name}:{MAIN_BANDS[fast].name}" for slow, fast in RATIO_BANDS)

MAX_PATTERNS = 10_000
MAX_WILDCARD_PATTERNS = 500
MAX_PATTERN_LENGTH = 200

#: Any other measure is called by its id.
_MEASURE_WORDS = {
    "abs_power": "{} power",
    "rel_power": "relative {} power",
    "voxel_power": "{} source power",
}


class Score(NamedTuple):
    measure: str
    band: str
    places: tuple[str, ...]

    @property
    def id(self) -> str:
        return f"{self.measure}/{self.band}/{'-'.join(self.places)}"

    @property
    def quantity(self) -> str:
        """Such as "Theta power"."""
        pattern = _MEASURE_WORDS.get(self.measure, "{} " + self.measure.replace("_", " "))
        what = pattern.format(band_words(self.band))
        return what[0].upper() + what[1:]

    @property
    def words(self) -> str:
        """Such as "Theta power at P4" or "Alpha coherence between C3 and C4"."""
        where = f"at {self.places[0]}" if len(self.places) == 1 else f"between {' and '.join(self.places)}"
        return f"{self.quantity} {where}"

    @classmethod
    def parse(cls, score_id: str) -> "Score":
        measure, band, place = score_id.split("/")
        return cls(measure, band, tuple(place.split("-")))


class Selection(NamedTuple):
    """Selected scores in reading order (measure, band, place), and the column of each in a score array."""

    ids: tuple[str, ...]
    columns: NDArray[np.intp]


NO_SCORES = Selection((), np.zeros(0, np.intp))


class ScoreSet:
    """An ordered list of scores: the columns of a score array."""

    def __init__(self, scores: Iterable[Score]) -> None:
        self.scores = tuple(scores)
        self.ids = tuple(score.id for score in self.scores)
        self.column = {score_id: column for column, score_id in enumerate(self.ids)}

    def __len__(self) -> int:
        return len(self.ids)

    def select(self, patterns: Sequence[str]) -> Selection:
        """The scores that match any glob pattern. A pattern that matches nothing is an error."""
        check_size(patterns)
        chosen: set[int] = set()
        for pattern in dict.fromkeys(patterns):
            found = self.matching(pattern)
            if not found:
                raise ZServerError(self._explain(pattern), code="no-such-score", parameter="select")
            chosen |= found
        columns = sorted(chosen, key=self._reading_order.__getitem__)
        return Selection(tuple(self.ids[c] for c in columns), np.array(columns, dtype=np.intp))

    def matching(self, pattern: str) -> set[int]:
        """The columns that one pattern matches, in any letter case and with a pair in either order."""
        head, slash, place = pattern.strip().rpartition("/")
        place = "-".join(site_named(name) or name for name in place.split("-"))
        wanted = (head + slash + place).lower()
        if not _has_wildcard(wanted):
            return {self._spellings[wanted]} if wanted in self._spellings else set()
        return set(_matching_wildcards(self, wanted))

    @cached_property
    def _spellings(self) -> dict[str, int]:
        return {
            Score(measure, band, order).id.lower(): column
            for column, (measure, band, places) in enumerate(self.scores)
            for order in (places, places[::-1])
        }

    @cached_property
    def _names(self) -> tuple[dict[str, int], ...]:
        """The measures, bands and places, each with its rank of first appearance."""
        measures, bands, places = zip(*self.scores, strict=True)
        names = (measures, bands, [place for pair in places for place in pair])
        return tuple({name: rank for rank, name in enumerate(dict.fromkeys(kind))} for kind in names)

    @cached_property
    def _reading_order(self) -> list[tuple[int, ...]]:
        measures, bands, places = self._names
        return [(measures[s.measure], bands[s.band], *(places[p] for p in s.places)) for s in self.scores]

    def _explain(self, pattern: str) -> str:
        measures, bands, places = (", ".join(names) for names in self._names)
        examples = (
            "amplitude/alpha/Cz or amplitude/theta/T3-P3"
            if measures == AMPLITUDE
            else "abs_power/alpha/* or coherence/*/C3-C4"
        )
        return (
            f"No score matches {pattern!r}. Write measure/band/place, such as {examples}. "
            f"Measures: {measures}. Bands: {bands}. Places available: {places}."
        )


# Remembered, since a protocol is matched once to check it, and again while live samples wait.
@lru_cache(maxsize=MAX_WILDCARD_PATTERNS)
def _matching_wildcards(scores: ScoreSet, wanted: str) -> tuple[int, ...]:
    matches = re.compile(fnmatch.translate(wanted)).match
    return tuple(column for spelling, column in scores._spellings.items() if matches(spelling))


def band_words(band: str) -> str:
    """Such as "high beta", "alpha 1", "theta/beta" or "10.5 Hz"."""
    spaced = re.sub(r"(?<=[a-z])(?=\d+$)|(?<=\d)(?=Hz$)", " ", band)
    return "SMR" if band == "smr" else spaced.replace("_", " ").replace(":", "/")


def names_amplitudes(pattern: str) -> bool:
    """Whether a pattern or an id is of amplitudes."""
    return pattern.strip().lower().startswith(AMPLITUDE)


def channel_pairs(n_channels: int) -> list[tuple[int, int]]:
    """Every pair of channels, ordered by distance so that the engine's pair loops are contiguous."""
    return [(first, first + step) for step in range(1, n_channels) for first in range(n_channels - step)]


def surface_scores(channels: Sequence[str]) -> ScoreSet:
    """The six measures in the engine's order: by measure, then channel or pair, then band."""
    return _surface_scores(tuple(channels))


# A server makes several pipelines for one stream, and indexing 5,700 ids is most of the cost of each.
@lru_cache(maxsize=4)
def _surface_scores(channels: tuple[str, ...]) -> ScoreSet:
    bands = [band.name for band in BANDS]
    singles = [(channel,) for channel in channels]
    pairs = [(channels[first], channels[second]) for first, second in channel_pairs(len(channels))]
    return ScoreSet(
        Score(measure, band, places)
        for measure in MEASURES
        for places in (pairs if measure in PAIR_MEASURES else singles)
        for band in (RATIOS if measure == "ratio" else bands)
    )


def _has_wildcard(pattern: str) -> bool:
    return any(sign in pattern for sign in "*?[")


def check_size(patterns: Sequence[str]) -> None:
    if len(patterns) > MAX_PATTERNS or sum(map(_has_wildcard, patterns)) > MAX_WILDCARD_PATTERNS:
        raise ZServerError(
            f"The selection is too long: give at most {MAX_PATTERNS} patterns, "
            f"{MAX_WILDCARD_PATTERNS} of them with wildcards."
        )
    if any(len(pattern) > MAX_PATTERN_LENGTH for pattern in patterns):
        raise ZServerError(f"A selection pattern is longer than {MAX_PATTERN_LENGTH} characters; shorten it.")
