"""Matplotlib figures for pages. Make them with `matplotlib.figure.Figure`, which needs no screen."""

import base64
import io
import json
import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patches import Circle
from numpy.typing import ArrayLike, NDArray

from zserver.folders import shipped


def _position(polar_degrees: float, azimuth_degrees: float) -> tuple[float, float]:
    # The lowest ring (F9, TP9, Iz) would lie on the outline, where half of its colour is cut off.
    radius, azimuth = min(0.8 * polar_degrees / 90, 0.95), math.radians(azimuth_degrees)
    return round(radius * math.sin(azimuth), 3), round(radius * math.cos(azimuth), 3)


#: The console's own table, which draw/head.js explains.
_ANGLES = json.loads((shipped("clients") / "web" / "draw" / "sites.json").read_text(encoding="utf-8"))
#: The 10-10 sites from above with the nose up, in head radii: the 10-20 system's outer ring lies at 0.8.
POSITIONS = {site: _position(*angles) for site, angles in _ANGLES.items()}
# A pixel from the console's places, so that a new report's maps match those of earlier ones.
POSITIONS |= {"F3": (-0.33, 0.41), "F4": (0.33, 0.41), "P3": (-0.33, -0.41), "P4": (0.33, -0.41)}
_PIXELS = 64
#: Nothing is drawn further than this from a site that has a value.
_REACH = 0.36


def figure_uri(figure: Figure, dpi: int = 110) -> str:
    """The figure as a PNG data URI, for an <img>."""
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=dpi)
    return "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()


def draw_head(axes: Axes, channels: Sequence[str]) -> None:
    """The outline, nose, sides and a dot for each 10-10 site among the channels."""
    axes.add_patch(Circle((0, 0), 1, fill=False, linewidth=0.8, color="0.2"))
    axes.plot([-0.13, 0, 0.13], [0.99, 1.14, 0.99], linewidth=0.8, color="0.2")
    dots = np.array([POSITIONS[name] for name in channels if name in POSITIONS]).reshape(-1, 2)
    axes.plot(*dots.T, ".", markersize=2, color="0.2")
    for x, side in ((-0.95, "L"), (0.95, "R")):
        axes.text(x, 0.85, side, ha="center", fontsize=7, color="0.35")
    axes.set(xlim=(-1.08, 1.08), ylim=(-1.05, 1.17), aspect="equal")
    axes.set_axis_off()


def scalp_map(axes: Axes, channels: Sequence[str], values: ArrayLike, **image_options: Any) -> AxesImage:
    """A spline map of the values at 10-10 sites; others and NaN are left out. The default scale is Z, ±3."""
    known = {
        name: value
        for name, value in zip(channels, np.asarray(values, float), strict=True)
        if name in POSITIONS and np.isfinite(value)
    }
    image = spline_weights(tuple(known)) @ list(known.values()) if known else np.full(_PIXELS**2, np.nan)
    options: dict[str, Any] = {"cmap": "RdBu_r"} | (
        {} if "norm" in image_options else {"vmin": -3, "vmax": 3}
    )
    drawn = axes.imshow(
        image.reshape(_PIXELS, _PIXELS),
        extent=(-1.04, 1.04, -1.04, 1.04),
        origin="lower",
        interpolation="bilinear",
        **options | image_options,
    )
    drawn.set_clip_path(Circle((0, 0), 1, transform=axes.transData))
    draw_head(axes, channels)
    return drawn


@lru_cache(maxsize=32)
def spline_weights(sites: tuple[str, ...]) -> NDArray[np.float64]:
    """Weights (pixels, sites)."""
    from scipy.interpolate import RBFInterpolator

    points = np.array([POSITIONS[site] for site in sites])
    pixels = np.stack(np.meshgrid(*[np.linspace(-1.04, 1.04, _PIXELS)] * 2), axis=-1).reshape(-1, 2)
    # A constant trend keeps the spline defined for sites in a line, and level beyond the outer ring.
    weights = RBFInterpolator(points, np.eye(len(sites)), kernel="multiquadric", epsilon=4, degree=0)(pixels)
    near = np.linalg.norm(pixels[:, None] - points, axis=2).min(axis=1) < _REACH
    return np.where(near[:, None], weights, np.nan)


def channel_grid(channels: Sequence[str], x_label: str, y_label: str) -> tuple[Figure, list[Axes]]:
    """A panel per channel, all on the same scales."""
    columns = min(len(channels), 4)
    rows = -(-len(channels) // columns)
    figure = Figure(figsize=(9, 1.2 + 1.4 * rows), layout="constrained")
    panels: list[Axes] = []
    for index, name in enumerate(channels):
        first = panels[0] if panels else None
        panels.append(figure.add_subplot(rows, columns, index + 1, sharex=first, sharey=first))
        panels[-1].set_title(name, fontsize=9, parse_math=False)
        panels[-1].tick_params(labelsize=8)
    figure.supxlabel(x_label, fontsize=10)
    figure.supylabel(y_label, fontsize=10)
    return figure, panels
