"""Grids of head maps, one for each band: a surface for a measure at sites, and lines for one between them."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from zserver.pages import figure_uri, scalp_map
from zserver.pages.figures import POSITIONS, draw_head
from zserver.scores import Score

#: One map's values, by place.
Panel = dict[tuple[str, ...], float]

TITLES = {
    "abs_power": "Absolute power",
    "rel_power": "Relative power",
    "ratio": "Power ratios",
    "asymmetry": "Amplitude asymmetry",
    "coherence": "Coherence",
    "phase": "Phase",
    "voxel_power": "Source power",
}
COLOURS = "RdBu_r"
_WIDTH_IN, _BAR_IN = 9.0, 0.75


def panels_by_measure(scores: Iterable[Score], values: Iterable[float]) -> dict[str, dict[str, Panel]]:
    """The finite values by measure, band and place."""
    panels: dict[str, dict[str, Panel]] = defaultdict(lambda: defaultdict(dict))
    for (measure, band, places), value in zip(scores, values, strict=True):
        if math.isfinite(value):
            panels[measure][band][places] = value
    return dict(panels)


def map_grid(
    panels: dict[str, Panel], channels: Sequence[str], label: str, limit: float | None, least: float = 0
) -> str:
    """A data URI. Colours span ±limit; with None, each map's own range. Lines under `least` are not drawn."""
    columns = 5 if len(panels) == 10 else 7 if len(panels) < 20 else 10
    rows, side_in = math.ceil(len(panels) / columns), min((_WIDTH_IN - _BAR_IN) / columns, 1.35)
    row_in = side_in + (0.2 if limit else 0.35)
    figure = Figure(figsize=(_WIDTH_IN, rows * row_in))
    for index, (band, panel) in enumerate(panels.items()):
        row, column = divmod(index, columns)
        box = column * side_in / _WIDTH_IN, 1 - (row + 1) / rows, side_in / _WIDTH_IN, side_in / row_in / rows
        axes = figure.add_axes(box, xticks=[], yticks=[])
        reach = limit or max(map(abs, panel.values())) or 1.0
        _draw(axes, panel, channels, Normalize(-reach, reach), least)
        title = band.replace("Hz", " Hz") + ("" if limit else f"\n±{reach:.3g}")
        axes.text(0.5, 1.02, title, ha="center", va="bottom", fontsize=8, transform=axes.transAxes)
    height = min(0.8, 1.6 / (rows * row_in))
    bar = figure.add_axes(((columns * side_in + 0.1) / _WIDTH_IN, (1 - height) / 2, 0.011, height))
    figure.colorbar(ScalarMappable(Normalize(-(limit or 1), limit or 1), COLOURS), cax=bar)
    if not limit:
        bar.set_yticks([-1, 0, 1], ["−", "0", "+"])
    bar.set_ylabel(label, fontsize=8, labelpad=1)
    bar.tick_params(labelsize=7)
    return figure_uri(figure)


def _draw(axes: Axes, panel: Panel, channels: Sequence[str], scale: Normalize, least: float) -> None:
    if len(next(iter(panel))) == 1:
        scalp_map(axes, [place for (place,) in panel], list(panel.values()), norm=scale, cmap=COLOURS)
        return
    shown = [pair for pair, value in panel.items() if abs(value) >= least and set(pair) <= set(POSITIONS)]
    shown.sort(key=lambda pair: abs(panel[pair]))
    lines = [[POSITIONS[site] for site in pair] for pair in shown]
    values = np.array([panel[pair] for pair in shown])
    axes.add_collection(LineCollection(lines, array=values, cmap=COLOURS, norm=scale, linewidths=0.9))
    draw_head(axes, channels)
