"""The validation page: tables, histograms and Q-Q plots of held-out Z scores."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.special import ndtr, ndtri

from zserver.norms.gather import Gathered
from zserver.norms.validation import EDGES, Figures, Trial
from zserver.pages import figure_uri, render
from zserver.saving import atomic_write

COLUMNS = ("Mean", "SD", "Skew", "Kurtosis", "% > ±1", "% > ±2", "% > ±3", "Gaussian fit, %")
_FORMATS = ("+.3f", ".3f", "+.2f", "+.2f", ".1f", ".2f", ".2f", ".1f")
_BINS_A_BAR = 10
_LIMIT_Z = 4.5
_BEFORE, _AFTER = "#d9822b", "#1f6fb2"


def cells(figures: Figures) -> list[str]:
    return [format(value, spec) for value, spec in zip(figures, _FORMATS, strict=True)]


def write_page(path: Path, gathered: Gathered, trials: Sequence[Trial]) -> None:
    page = render(
        "validation.html",
        options=gathered.options,
        left_out=gathered.left_out,
        notes=gathered.notes,
        trials=trials,
        columns=COLUMNS,
        cells=cells,
        plot=_plot,
    )
    with atomic_write(path) as file:
        file.write(page.encode("utf-8"))


def _plot(trial: Trial) -> str:
    figure = Figure(figsize=(1.75 * len(trial.measures) + 0.6, 3.9), layout="constrained")
    axes = figure.subplots(2, len(trial.measures), sharex=True, sharey="row", squeeze=False)
    edges = EDGES[::_BINS_A_BAR]
    for measure, histogram, qq in zip(trial.measures, *axes, strict=True):
        for transformed, colour in ((False, _BEFORE), (True, _AFTER)):
            share = trial.distribution(measure, transformed)
            density = share.reshape(-1, _BINS_A_BAR).sum(axis=1) / np.diff(edges)
            histogram.stairs(density, edges, color=colour, label="after" if transformed else "before")
            qq.plot(ndtri(np.clip(np.cumsum(share), 0, 1)), EDGES[1:], color=colour, linewidth=1.2)
        reference = {"color": "0.2", "linestyle": ":", "linewidth": 1}
        histogram.plot(
            edges[1:] - np.diff(edges) / 2,
            np.diff(ndtr(edges)) / np.diff(edges),
            label="Gaussian",
            **reference,
        )
        qq.plot(edges, edges, **reference)
        histogram.set(title=measure, xlabel="Z")
        qq.set(xlim=(-_LIMIT_Z, _LIMIT_Z), ylim=(-_LIMIT_Z, _LIMIT_Z), xticks=(-3, 0, 3), xlabel="Gaussian Z")
    axes[0, 0].set_ylabel("Density")
    axes[1, 0].set_ylabel("Held-out Z")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    return figure_uri(figure)
