"""Source maps as a section of the report, and as a page of their own."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from zserver.acquisition.files import Recording
from zserver.analysis.fft.selections import Span
from zserver.analysis.sources.maps import SourceMaps, band_row, source_maps
from zserver.analysis.sources.slices import slices_figure
from zserver.bands import MAIN_BANDS
from zserver.engine.sources.head import head
from zserver.norms.family import family_of
from zserver.pages import figure_uri, render
from zserver.settings import Scoring

Z_LIMIT = 3.0


def section(
    recording: Recording, scoring: Scoring, spans: Sequence[Span] | None = None
) -> tuple[str, dict[str, Any]]:
    """The report's section, as HTML and as JSON values."""
    maps = source_maps(recording, replace(scoring, norms=family_of(scoring)), spans=spans)
    context = _context(maps, [band.name for band in MAIN_BANDS], with_power=False)
    summary = {"unit": maps.unit, "norm": context["norm"], "bands": {b["band"]: b for b in context["bands"]}}
    return render("sources.html", **context), summary


def page(maps: SourceMaps, band: str, name: str, warnings: Sequence[str]) -> str:
    """A whole page for one band of the recording with this name."""
    return render(
        "sources_page.html", name=name, warnings=warnings, **_context(maps, [band], with_power=True)
    )


def _context(maps: SourceMaps, bands: Sequence[str], with_power: bool) -> dict[str, Any]:
    """Power is drawn if asked for, and wherever there is no Z to draw."""
    summaries = [maps.summary(band) for band in bands]
    figures = []
    for summary in summaries:
        band, row = summary["band"], band_row(summary["band"])
        if with_power or not summary["z_peak"]:
            figures.append(slices_figure(maps.voxels[row], f"{band}, {maps.unit}", signed=False))
        if summary["z_peak"]:
            limit = max(Z_LIMIT, float(np.nanmax(np.abs(maps.voxel_z[row]))))
            figures.append(slices_figure(maps.voxel_z[row], f"{band}, Z", limit=limit))
    return {
        "maps": maps,
        "norm": maps.describe_norm(),
        "bands": summaries,
        "figures": [{"uri": figure_uri(figure), "title": figure.get_suptitle()} for figure in figures],
        "lobes": {area.number: area.lobe for area in head().areas},
        "with_power": with_power or not maps.norm,
    }
