"""Grids of head maps, one for each band: a surface for a measure at sites, and lines for one between them."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from numpy.typing import NDArray

from zserver.bands import MAIN_BANDS
from zserver.pages import figure_uri
from zserver.pages.figures import POSITIONS, spline_weights
from zserver.scores import Score, band_words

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
#: Where the colours of a map of Z scores end.
Z_LIMIT = 3.0
#: For the figures that a clinician hands over.
PRINT_DPI = 170
#: More sites than this leave no room for their names.
_MOST_NAMED = 8
_WIDTH_IN, _BAR_IN = 9.0, 0.75
_TAG = {"facecolor": "white", "edgecolor": "none", "boxstyle": "round,pad=0.15"}
_CIRCLE = np.column_stack([turn(np.linspace(0, 2 * np.pi, 80)) for turn in (np.cos, np.sin)])
_NOSE = np.array([(-0.13, 0.99), (0, 1.14), (0.13, 0.99)])


def panels_by_measure(scores: Iterable[Score], values: Iterable[float]) -> dict[str, dict[str, Panel]]:
    """The finite values by measure, band and place."""
    panels: dict[str, dict[str, Panel]] = defaultdict(lambda: defaultdict(dict))
    for (measure, band, places), value in zip(scores, values, strict=True):
        if math.isfinite(value):
            panels[measure][band][places] = value
    return dict(panels)


def map_grid(
    panels: dict[str, Panel],
    channels: Sequence[str],
    label: str,
    limit: float | None,
    least: float = 0,
    ticks: dict[float, str] | None = None,
) -> str:
    """A data URI. Colours span ±limit; with None, each map's own range. Lines under `least` are not drawn."""
    columns = 5 if len(panels) == 10 else 7 if len(panels) < 20 else 10
    side_in = min((_WIDTH_IN - _BAR_IN) / columns, 1.35)
    figure, axes, centres = _heads(len(panels), columns, side_in, 0.17 if limit else 0.32, channels)
    for centre, (band, panel) in zip(centres, panels.items(), strict=True):
        reach = limit or max(map(abs, panel.values())) or 1.0
        _draw(axes, centre, panel, Normalize(-reach, reach), least)
        title = band_words(band) + ("" if limit else f"\n±{reach:.3g}")
        axes.text(centre[0], centre[1] + 1.18, title, ha="center", va="bottom", fontsize=8)
    _colour_bar(figure, axes, label, limit or 1, ticks if limit else {-1: "−", 0: "0", 1: "+"})
    return figure_uri(figure)


def z_map_rows(rows: dict[str, dict[str, Panel]], channels: Sequence[str]) -> str:
    """A data URI: for each label a row of the main bands' Z maps, all on one scale."""
    columns = len(MAIN_BANDS)
    figure, axes, centres = _heads(len(rows) * columns, columns, 1.5, 0.04, channels, (0.5, 0.22))
    for row, (label, panels) in zip(centres.reshape(-1, columns, 2), rows.items(), strict=True):
        axes.text(-1.4, row[0, 1], label, rotation=90, ha="center", va="center", fontsize=10, weight="bold")
        for centre, band in zip(row, MAIN_BANDS, strict=True):
            x, y = centre
            panel = panels.get(band.name, {})
            _draw(axes, centre, panel, Normalize(-Z_LIMIT, Z_LIMIT), 0)
            if not panel:
                axes.text(x, y, "no scores", ha="center", va="center", color="0.35", backgroundcolor="w")
            for (site,) in panel if len(channels) <= _MOST_NAMED else ():
                across, up = POSITIONS[site]
                axes.text(x + across, y + up, site, ha="center", va="center", fontsize=7, bbox=_TAG)
    for (x, y), band in zip(centres, MAIN_BANDS, strict=False):
        title = f"{band_words(band.name).capitalize()}, {band.low_hz:g}–{band.high_hz:g} Hz"
        axes.text(x, y + 1.25, title, ha="center", va="bottom", fontsize=9)
    _colour_bar(figure, axes, "Z", Z_LIMIT, None)
    return figure_uri(figure, PRINT_DPI)


def _heads(
    count: int,
    columns: int,
    side_in: float,
    title_in: float,
    channels: Sequence[str],
    margins_in: tuple[float, float] = (0, 0),
) -> tuple[Figure, Axes, NDArray[np.float64]]:
    """Empty heads in rows, and their centres (count, 2). The margins are at the left and the top.

    All the heads share one set of axes, since a report has over a hundred and each set costs 25 ms.
    """
    rows, cell = math.ceil(count / columns), np.array([2.2, 2.3 + title_in * 2.2 / side_in])
    height_in = rows * side_in * cell[1] / cell[0]
    figure = Figure(figsize=(_WIDTH_IN, height_in + margins_in[1]))
    left, width = margins_in[0] / _WIDTH_IN, columns * side_in / _WIDTH_IN
    axes = figure.add_axes((left, 0, width, height_in / figure.get_figheight()))
    centres = np.array([(index % columns, -(index // columns)) for index in range(count)]) * cell
    outlines = [line + centre for centre in centres for line in (_CIRCLE, _NOSE)]
    axes.add_collection(LineCollection(outlines, colors="0.2", linewidths=0.8, zorder=3))
    sites = np.array([POSITIONS[name] for name in channels if name in POSITIONS]).reshape(-1, 2)
    axes.plot(*(sites + centres[:, None]).reshape(-1, 2).T, ".", markersize=2, color="0.2", zorder=3)
    for x, side in ((-0.95, "L"), (0.95, "R")):
        axes.text(x, 0.85, side, ha="center", fontsize=7, color="0.35")
    axes.set(xlim=np.array([-0.5, columns - 0.5]) * cell[0], ylim=np.array([1 - rows, 1]) * cell[1] - 1.05)
    axes.set_axis_off()
    return figure, axes, centres


def _colour_bar(
    figure: Figure, heads: Axes, label: str, limit: float, ticks: dict[float, str] | None
) -> None:
    height = min(0.8, 1.6 / figure.get_figheight())
    bar = figure.add_axes((heads.get_position().x1 + 0.1 / _WIDTH_IN, (1 - height) / 2, 0.011, height))
    figure.colorbar(ScalarMappable(Normalize(-limit, limit), COLOURS), cax=bar)
    if ticks:
        bar.set_yticks(list(ticks), list(ticks.values()))
    bar.set_ylabel(label, fontsize=8, labelpad=1)
    bar.tick_params(labelsize=7)


def _draw(axes: Axes, centre: NDArray[np.float64], panel: Panel, scale: Normalize, least: float) -> None:
    placed = {places: value for places, value in panel.items() if set(places) <= POSITIONS.keys()}
    if not placed:
        return
    if len(next(iter(placed))) == 1:
        pixels = spline_weights(tuple(site for (site,) in placed)) @ list(placed.values())
        colours = colormaps[COLOURS](scale(pixels.reshape(math.isqrt(len(pixels)), -1)), bytes=True)
        x, y = centre
        extent = (x - 1.04, x + 1.04, y - 1.04, y + 1.04)
        image = axes.imshow(colours, extent=extent, origin="lower", aspect="auto", interpolation="bilinear")
        image.set_clip_path(Circle((x, y), 1, transform=axes.transData))
        return
    pairs = sorted(
        (pair for pair in placed if abs(placed[pair]) >= least), key=lambda pair: abs(placed[pair])
    )
    lines = [centre + [POSITIONS[site] for site in pair] for pair in pairs]
    values = np.array([placed[pair] for pair in pairs])
    axes.add_collection(LineCollection(lines, array=values, cmap=COLOURS, norm=scale, linewidths=0.9))
