"""Three orthogonal slices through a map's peak."""

import numpy as np
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from numpy.typing import NDArray

from zserver.engine.sources.head import SPACING_MM, head

#: Per view: the axis that is cut, and the letters for the low and high ends of its horizontal axis.
_VIEWS = ((2, "LR"), (0, "PA"), (1, "LR"))


def peak_voxel(values: NDArray[np.floating]) -> int:
    """The voxel whose value is farthest from zero."""
    return int(np.argmax(np.abs(np.nan_to_num(values))))


def slices_figure(
    values: NDArray[np.floating], label: str, signed: bool = True, limit: float | None = None
) -> Figure:
    """Values (voxels,) over the anatomy. NaN is left blank; the colours end at `limit`, or at the peak."""
    model, peak = head(), peak_voxel(values)
    peak_mm = model.voxels_mm[peak]
    limit = limit or float(np.abs(np.nan_to_num(values[peak]))) or 1.0
    scale = Normalize(-limit if signed else 0, limit)
    box, affine = model.volume(values)
    anatomy_step_mm = np.ptp(model.anatomy_corners_mm[:, 0]) / (len(model.anatomy) - 1)
    # White matter is dimmed, or it would look like a Z of zero.
    dimmed = Normalize(0, 1.7 * model.anatomy.max())
    layers = (
        (model.anatomy, model.anatomy_corners_mm[0], anatomy_step_mm, {"cmap": "gray", "norm": dimmed}),
        (box, affine[:3, 3], SPACING_MM, {"cmap": "RdBu_r" if signed else "YlOrRd", "norm": scale}),
    )

    figure = Figure(figsize=(8.4, 2.9), layout="constrained")
    panels = figure.subplots(1, len(_VIEWS), width_ratios=(0.62, 1, 0.83))
    for axes, (cut, ends) in zip(panels, _VIEWS, strict=True):
        across, up = (axis for axis in range(3) if axis != cut)
        for volume, corner_mm, step_mm, style in layers:
            plane = volume.take(round((peak_mm[cut] - corner_mm[cut]) / step_mm), axis=cut)
            low = corner_mm - step_mm / 2
            high = low + np.array(volume.shape) * step_mm
            extent = (low[across], high[across], low[up], high[up])
            image = axes.imshow(plane.T, origin="lower", extent=extent, interpolation="nearest", **style)
        axes.axvline(peak_mm[across], color="limegreen", linewidth=0.6)
        axes.axhline(peak_mm[up], color="limegreen", linewidth=0.6)
        axes.set(xlim=model.anatomy_corners_mm[:, across], ylim=model.anatomy_corners_mm[:, up])
        axes.set(xticks=[], yticks=[], facecolor="black")
        axes.set_xlabel(f"{'xyz'[cut]} = {peak_mm[cut]:g} mm", fontsize=9)
        for position, letter in zip((0.05, 0.95), ends, strict=True):
            axes.text(position, 0.92, letter, color="white", ha="center", transform=axes.transAxes)
    figure.colorbar(image, ax=panels, shrink=0.8, pad=0.02)
    figure.suptitle(f"{label}: peak in {model.voxel_areas[peak].name}", fontsize=11, parse_math=False)
    return figure
