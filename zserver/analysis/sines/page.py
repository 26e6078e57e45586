"""The steady-state page: each channel's spectrum, and the table of harmonics."""

import numpy as np

from zserver.analysis.sines.steady_state import SteadyState
from zserver.pages import figure_uri, render
from zserver.pages.figures import channel_grid


def steady_state_page(result: SteadyState) -> str:
    top = (len(result.harmonics) + 0.5) * result.periods
    index = np.arange(len(result.bins))
    # The slow activity far under the stimulus would dwarf the response.
    index = index[(index >= result.periods / 2) & (index <= top)]
    hz, amplitude_uv = index * result.frequency_hz / result.periods, np.abs(result.bins[index])
    response = index % result.periods == 0
    figure, panels = channel_grid(result.channels, "Frequency (Hz)", "Amplitude (µV)")
    for axes, heights in zip(panels, amplitude_uv.T, strict=True):
        axes.vlines(hz, 0, heights, color="0.55", linewidth=0.7)
        axes.plot(hz[response], heights[response], "o", color="#b2182b", markersize=3.5)
    return render("steady_state.html", name=result.name, figure=figure_uri(figure), **result.describe())
