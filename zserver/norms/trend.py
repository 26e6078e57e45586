"""Published curves against age, and how they move and widen each power-based score."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit

from zserver.bands import BANDS, MAIN_BANDS
from zserver.errors import ZServerError
from zserver.norms.level import is_power
from zserver.scores import Score
from zserver.sites import SITES
from zserver.textfiles import parse_number, read_table

#: The published spread is followed to this power, which is what people of other ages bore out.
SPREAD_STRENGTH = 0.5

#: A sub-band without a curve takes its band's. The published beta ends at 19 Hz, so beta3 has none.
_SUB_BANDS = {"alpha": ("alpha1", "alpha2"), "beta": ("beta1", "beta2")}
_HERTZ = re.compile(r"(\d+(?:\.\d+)?)_?hz", re.IGNORECASE)
_BAND_ROW = {band.name: row for row, band in enumerate(BANDS)}
_NO_CURVE = len(BANDS)
_SITE_COLUMN = {site: column for column, site in enumerate(SITES)}
_ALL_SITES = len(SITES)


@dataclass(frozen=True)
class Curves:
    #: The (eyes, reference, band) of each curve.
    curves: tuple[tuple[str, ...], ...]
    ages: tuple[float, ...]
    #: (curves, ages, 19 sites)
    values: NDArray[np.floating]

    def at(self, age: float, eyes: str | None, montage: str) -> NDArray[np.floating]:
        """(bands + 1, sites + 1): the last row, for no curve, is zero; the last column is the sites' mean."""
        # No Laplacian curves are published; the average reference is the nearer of the two that are.
        reference = "linked-ears" if montage == "linked-ears" else "average"
        rows = np.arange(len(self.ages))
        share = np.maximum(1 - np.abs(rows - np.interp(age, self.ages, rows)), 0)
        levels = np.zeros((len(BANDS) + 1, len(SITES)))
        for (curve_eyes, curve_reference, band), curve in zip(self.curves, self.values, strict=True):
            if (curve_eyes, curve_reference) == (eyes, reference) and band in _BAND_ROW:
                levels[_BAND_ROW[band]] = share @ curve
        return np.column_stack([levels, levels.mean(axis=1)])


@dataclass(frozen=True)
class Trend:
    #: Mean ln power, less that at any one age.
    power: Curves
    #: The ln of the SD of ln power between people, less that at any one age.
    spread: Curves | None = None
    #: Mean ln power with eyes open, less that with eyes closed.
    eyes_effect: Curves | None = None


def read_trend(folder: Path, otherwise: Trend | None) -> Trend | None:
    """The curves whose files lie in this folder, and `otherwise`'s for those that do not."""
    files = {"power": "age-trend.csv", "spread": "age-spread.csv", "eyes_effect": "eyes-effect.csv"}
    own = {
        name: _read_curves(folder / file, name) for name, file in files.items() if (folder / file).is_file()
    }
    if otherwise is None:
        return Trend(**own) if "power" in own else None
    return replace(otherwise, **own)


def _read_curves(path: Path, name: str) -> Curves:
    """A table with the columns eyes, reference, band, age and the 19 sites. The eyes' effect has no eyes."""
    keys = ("reference", "band") if name == "eyes_effect" else ("eyes", "reference", "band")
    points: dict[tuple[str, ...], list[list[float]]] = {}
    for row in read_table(path, (*keys, "age", *SITES)):
        numbers = [parse_number(row[column.lower()]) for column in ("age", *SITES)]
        if name == "spread":
            if min(numbers) <= 0:
                raise ZServerError(f"{path} holds {min(numbers):g}; give ratios of SDs, which are above 0.")
            numbers[1:] = np.log(numbers[1:])
        curve = row.get("eyes", "open"), row["reference"], row["band"]
        points.setdefault(tuple(map(str.lower, curve)), []).append(numbers)
    if not points:
        raise ZServerError(f"{path} holds no age curves; add rows to it, or remove it.")
    for (eyes, reference, band), rows in list(points.items()):
        for sub_band in _SUB_BANDS.get(band, ()):
            points.setdefault((eyes, reference, sub_band), rows)
    curves = [np.array(sorted(rows)) for rows in points.values()]
    ages = np.unique(np.concatenate([curve[:, 0] for curve in curves]))
    values = np.array([[np.interp(ages, curve[:, 0], site) for site in curve.T[1:]] for curve in curves])
    # As a table stores them, so that curves taken from a table give the same fit as their source.
    return Curves(tuple(points), tuple(ages.tolist()), values.swapaxes(1, 2).astype(np.float16).astype(float))


class AgeShift:
    """How far the curves move each score's link between two ages. Coherence and phase do not move."""

    def __init__(self, trend: Trend | None, eyes: str | None, montage: str, ids: Sequence[str]) -> None:
        self._trend, self._eyes, self._montage = trend, eyes, montage
        # A link moves by weight · (the change in one band at one site − the change in another).
        self._weight = np.zeros(len(ids))
        self._cells = np.tile([_NO_CURVE, _ALL_SITES, _NO_CURVE, _ALL_SITES], (len(ids), 1))
        self._relative = np.zeros(len(ids), dtype=bool)
        self._power = is_power(ids)
        self._main = np.zeros(len(ids), dtype=bool)
        main_names = [band.name for band in MAIN_BANDS]
        for column, score_id in enumerate(ids):
            if score_id.startswith(("coherence/", "phase/")):
                continue
            measure, band, places = Score.parse(score_id)
            sites = [_SITE_COLUMN.get(place, _ALL_SITES) for place in places]
            rows = [_curve_row(name) for name in band.split(":")]
            if measure == "asymmetry":
                self._weight[column], self._cells[column] = 0.5, (rows[0], sites[0], rows[0], sites[-1])
            elif measure == "ratio":
                self._weight[column], self._cells[column] = 1, (rows[0], sites[0], rows[-1], sites[0])
            elif measure.endswith("_power"):
                self._weight[column], self._cells[column, :2] = 1, (rows[0], sites[0])
                self._relative[column] = measure == "rel_power"
                self._main[column] = measure == "rel_power" and band in main_names

    def __call__(self, links: NDArray[np.floating], from_age: float, to_age: float) -> NDArray[np.floating]:
        """The change in typical link values, (scores,), from one age to the other."""
        if self._trend is None or from_age == to_age:
            return np.zeros(len(self._weight))
        return self._moved_by(self._change(self._trend.power, from_age, to_age), links)

    def opening_eyes(self, links: NDArray[np.floating], age: float) -> NDArray[np.floating]:
        """The change in typical link values, (scores,), from eyes closed to eyes open."""
        assert self._trend is not None and self._trend.eyes_effect is not None
        return self._moved_by(self._trend.eyes_effect.at(age, "open", self._montage), links)

    def widening(self, from_age: float, to_age: float) -> NDArray[np.floating]:
        """(scores,): the factor on the variance of power between people.

        It is never under 1. Narrowing failed on people left out, and would inflate a child's Z scores.
        """
        if self._trend is None or self._trend.spread is None:
            return np.ones(len(self._weight))
        ln_sd = self._change(self._trend.spread, from_age, to_age)[self._cells[:, 0], self._cells[:, 1]]
        return np.exp(2 * SPREAD_STRENGTH * np.maximum(ln_sd, 0) * self._power)

    def _change(self, curves: Curves, from_age: float, to_age: float) -> NDArray[np.floating]:
        return curves.at(to_age, self._eyes, self._montage) - curves.at(from_age, self._eyes, self._montage)

    def _moved_by(self, change: NDArray[np.floating], links: NDArray[np.floating]) -> NDArray[np.floating]:
        """The change in typical link values where ln power changes by this, shaped as by `Curves.at`."""
        band, site, other_band, other_site = self._cells.T
        shift = self._weight * (change[band, site] - change[other_band, other_site])

        # Relative power follows its own band's change against that of the five bands' sum.
        main = self._main & np.isfinite(links)
        share = expit(links[main].astype(float))
        totals = [np.bincount(site[main], w, _ALL_SITES + 1) for w in (share * np.exp(shift[main]), share)]
        growth = np.divide(totals[0], totals[1], out=np.ones(_ALL_SITES + 1), where=totals[1] > 0)
        shift[self._relative] -= np.log(growth)[site[self._relative]]
        # That is the change in ln(share), which is a sub-band's link; a main band's is the log-odds.
        shift[main] = logit(np.minimum(share * np.exp(shift[main]), 0.999)) - links[main]
        return shift


def _curve_row(band: str) -> int:
    """A frequency such as `10Hz` follows the narrowest band that holds it."""
    if hertz := _HERTZ.fullmatch(band):
        holding = [b for b in BANDS if b.low_hz <= float(hertz[1]) < b.high_hz]
        band = min(holding, key=lambda b: b.high_hz - b.low_hz).name if holding else band
    return _BAND_ROW.get(band, _NO_CURVE)
