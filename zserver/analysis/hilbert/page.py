"""The marginal-spectrum page: both spectra of each channel, and the table of bands."""

import numpy as np

from zserver.analysis.hilbert.marginal import HMS_BANDS, MarginalSpectra
from zserver.pages import figure_uri, render
from zserver.pages.figures import channel_grid


def marginal_page(result: MarginalSpectra) -> str:
    hz = result.frequencies_hz
    shown = (hz >= HMS_BANDS[0].low_hz) & (hz < HMS_BANDS[-1].high_hz)
    figure, panels = channel_grid(result.channels, "Frequency (Hz)", "Power (dB of 1 µV² a bin)")
    for column, axes in enumerate(panels):
        for label, power, colour in (("FFT", result.fft, "0.5"), ("HMS", result.hms, "#2166ac")):
            decibels = 10 * np.ma.log10(power[shown, column])
            axes.plot(hz[shown], decibels, color=colour, linewidth=0.9, label=label)
    panels[0].legend(fontsize=7, frameon=False)
    return render("hms.html", name=result.name, figure=figure_uri(figure), **result.describe())
