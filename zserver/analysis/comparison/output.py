"""A comparison as a page of maps, as a table and as NIfTI volumes; and a group's means as a table."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from zserver.analysis.comparison import change
from zserver.analysis.comparison.compare import ALPHA, Comparison, Plan, measures_for
from zserver.analysis.comparison.files import Analysis
from zserver.analysis.comparison.observations import observe_group
from zserver.analysis.comparison.statistics import TESTS, Array
from zserver.analysis.fft.maps import TITLES, Panel, map_grid, panels_by_measure
from zserver.analysis.fft.measures import UNITS
from zserver.analysis.fft.tables import tab_separated
from zserver.analysis.sources.export import write_nifti
from zserver.analysis.sources.slices import slices_figure
from zserver.bands import MAIN_BANDS
from zserver.engine.sources.head import head
from zserver.errors import ZServerError, check_choice
from zserver.pages import figure_uri, render
from zserver.scores import CHANNEL_MEASURES, band_words

SCALES = ("change", "map", "global", "manual")
SHOWN = ("difference", "percent", "statistic")
#: The p maps' colours end at p = 0.0001.
P_LIMIT = 4.0
#: On the scale of change, in sizes that matter: where the colours end, and the most for what was not found.
CHANGE_LIMIT, PALE = 2.0, 0.3
#: Where the colours of the percent difference and of each statistic end on that scale.
_FIXED_LIMITS = {"%": 100.0, "t": 10.0, "F": 100.0, "r": 1.0}


@dataclass(frozen=True)
class MapStyle:
    #: Deep colour only for what was found and is large; each map its own range; one range for all the bands
    #: of a measure; or ±`limit`.
    scale: str = "change"
    limit: float | None = None
    show: str = "difference"

    def __post_init__(self) -> None:
        check_choice("`map_scale`", self.scale, SCALES)
        check_choice("`show`", self.show, SHOWN)
        if (self.limit is not None or self.scale == "manual") and not 0 < (self.limit or 0) < np.inf:
            raise ZServerError("A scale set by hand needs `limit`, above zero: where the colours end.")

    @property
    def of_change(self) -> bool:
        return self.scale == "change" and self.limit is None

    def limit_for(self, panels: dict[str, Panel]) -> float | None:
        if self.limit is None and self.scale == "global":
            return max(abs(value) for panel in panels.values() for value in panel.values()) or 1.0
        return self.limit


def comparison_table(comparison: Comparison) -> bytes:
    rows: list[list[str | float]] = [[name, *figures.values()] for name, figures in comparison.rows().items()]
    return tab_separated(("id", *comparison.columns), rows)


def group_table(group: Analysis, plan: Plan) -> bytes:
    table = measures_for(plan, group.channels, group.montage)
    mean, sd, sample = observe_group(group, table, group.channels)
    rows = zip(table.scores.ids, mean, sd, np.isfinite(sample.values).sum(axis=0), strict=True)
    return tab_separated(("id", "mean", "sd", "n"), (row for row in rows if row[-1]))


def comparison_page(comparison: Comparison, style: MapStyle) -> str:
    found = comparison.found()
    marked = found if style.of_change else comparison.columns["p_corrected"] < ALPHA
    evidence = _panels(comparison, _evidence(comparison, marked))
    shown, changes = (_panels(comparison, v) for v in (comparison.columns[style.show], _changes(comparison)))
    figures = {}
    for measure, differences in _panels(comparison, comparison.columns["difference"]).items():
        # Signed measures have no percent difference.
        show = style.show if measure in shown else "difference"
        if style.of_change and show == "difference":
            show, uris = "change", _change_maps(comparison, measure, changes.get(measure, {}))
        else:
            panels, symbol = shown.get(measure, differences), TESTS[comparison.plan.test].symbol
            label = {"difference": f"A − B {UNITS.get(measure, '')}", "percent": "%", "statistic": symbol}[
                show
            ]
            limit = _FIXED_LIMITS[label] if style.of_change else style.limit_for(panels)
            uris = _maps(comparison, panels, label.strip(), limit, 0)
        p_maps = _maps(comparison, evidence.get(measure, {}), "±log₁₀ p", P_LIMIT, -np.log10(ALPHA))
        figures[TITLES[measure]] = [(show, uris), ("p", p_maps)]
    return render(
        "comparison.html",
        **comparison.summary(),
        comparison=comparison,
        method=TESTS[comparison.plan.test],
        style=style,
        rule=change.RULE,
        found_ids={score.id for score, is_found in zip(comparison.scores, found, strict=True) if is_found},
        units=UNITS,
        figures=figures,
    )


def _changes(comparison: Comparison) -> Array:
    """The sizes to draw. What was not found stays pale, or between sites and in slices is left out."""
    at_sites = np.array([score.measure in CHANNEL_MEASURES for score in comparison.scores])
    # A correlation tests no difference. Slices keep their full values, since they are cut through the peak.
    found = comparison.found() & (comparison.plan.test != "correlation")
    reach = np.where(found, np.inf if comparison.plan.sources else CHANGE_LIMIT, PALE * at_sites)
    return np.clip(comparison.sizes(), -reach, reach)


def _change_maps(comparison: Comparison, measure: str, panels: dict[str, Panel]) -> list[str]:
    if comparison.plan.sources:
        return _maps(comparison, panels, "log₂ of A's power over B's", CHANGE_LIMIT, 0)
    least = 0 if measure in CHANNEL_MEASURES else 1e-9
    return _maps(comparison, panels, "", CHANGE_LIMIT, least, change.ticks(measure))


def _panels(comparison: Comparison, values: Array) -> dict[str, dict[str, Panel]]:
    by_measure = panels_by_measure(comparison.scores, values)
    return {measure: _drawn(panels, comparison.plan) for measure, panels in by_measure.items()}


def write_volumes(comparison: Comparison, folder: Path) -> None:
    """For each band, the difference, the test's statistic and the corrected p."""
    for column in ("difference", "statistic", "p_corrected"):
        for panels in panels_by_measure(comparison.scores, comparison.columns[column]).values():
            for band, panel in panels.items():
                write_nifti(folder / f"{band}-{column}.nii.gz", _voxels(panel))


def _evidence(comparison: Comparison, marked: NDArray[np.bool_]) -> Array:
    """−log₁₀ of the corrected p with the effect's sign, and zero where it is not marked."""
    p, direction = (
        comparison.columns["p_corrected"],
        "statistic" if comparison.plan.test == "correlation" else "difference",
    )
    # A scalp map's spline would overshoot around huge values, while slices need them to find the peak.
    floor = 1e-300 if comparison.plan.sources else 10**-P_LIMIT
    return -np.log10(np.maximum(p, floor)) * np.sign(comparison.columns[direction]) * marked


def _drawn(panels: dict[str, Panel], plan: Plan) -> dict[str, Panel]:
    """A page has room for the whole hertz of the bins, and for the main bands of the voxels."""
    if plan.sources:
        main = [band.name for band in MAIN_BANDS]
        return dict(sorted(panels.items(), key=lambda item: item[0] not in main)[: len(main)])
    return {band: panel for band, panel in panels.items() if "." not in band} or panels


def _maps(
    comparison: Comparison,
    panels: dict[str, Panel],
    label: str,
    limit: float | None,
    least: float,
    ticks: dict[float, str] | None = None,
) -> list[str]:
    """No figure where there is nothing to see."""
    if comparison.plan.sources:
        volumes = {band: _voxels(panel) for band, panel in panels.items() if any(panel.values())}
        return [
            figure_uri(
                slices_figure(
                    np.where(values == 0, np.nan, values), f"{band_words(band)}, {label}", limit=limit
                )
            )
            for band, values in volumes.items()
        ]
    if least and not any(value for panel in panels.values() for value in panel.values()):
        return []
    return [map_grid(panels, comparison.channels, label, limit, least, ticks)]


def _voxels(panel: Panel) -> Array:
    return np.array([panel.get((name,), np.nan) for name in head().names])
