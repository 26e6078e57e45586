"""A few seconds of the analysed EEG, drawn as a clinician reads it."""

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from zserver.analysis.fft.maps import PRINT_DPI
from zserver.analysis.fft.selections import Selections
from zserver.bands import RATE_HZ
from zserver.pages import figure_uri

STRIP_S = 10
_GAP_S = 0.15
#: The choices for the scale bar, which is as tall as the traces are apart.
_SCALES_UV = (5, 10, 20, 30, 50, 70, 100, 150, 200, 300, 500, 1000)


def strip_pieces(selections: Selections) -> list[tuple[float, NDArray[np.float64]]]:
    """The longest selections that fill the strip, in order: each start in s, and (samples, channels)."""
    room, chosen = STRIP_S * RATE_HZ, []
    by_length = sorted(zip(selections.spans, selections.pieces_uv, strict=True), key=lambda one: -len(one[1]))
    for (start_s, _), piece_uv in by_length:
        # The middle of a long selection is farthest from the artifacts at its ends.
        skip = max(0, len(piece_uv) - room) // 2
        chosen.append((start_s + skip / RATE_HZ, piece_uv[skip : skip + room]))
        room -= len(piece_uv)
        if room < RATE_HZ:
            break
    return sorted(chosen, key=lambda one: one[0])


def eeg_strip(selections: Selections) -> str:
    """A data URI. Negative is up, as in clinical EEG."""
    pieces, channels = strip_pieces(selections), selections.channels
    swing_uv = 2 * np.percentile(np.abs(np.concatenate([piece for _, piece in pieces])), 97)
    apart_uv = next((scale for scale in _SCALES_UV if scale >= swing_uv), _SCALES_UV[-1])
    rows = np.arange(len(channels))
    figure = Figure(figsize=(9, min(3.7, 0.6 + 0.4 * len(channels))))
    axes = figure.add_axes((0.04, 0, 0.955, 1))
    left_s, bottom = 0.0, len(channels) + 0.1
    for start_s, piece_uv in pieces:
        times_s = left_s + np.arange(len(piece_uv)) / RATE_HZ
        axes.vlines(times_s[::RATE_HZ], -0.7, bottom - 0.5, color="0.88", linewidth=0.5)
        axes.plot(times_s, rows + piece_uv / apart_uv, color="#1c2530", linewidth=0.5)
        axes.text(left_s, bottom, f"{start_s:.0f} s", va="center", fontsize=7, color="0.35")
        left_s = times_s[-1] + _GAP_S
    axes.plot([left_s - 1, left_s, left_s], [bottom, bottom, bottom - 1], color="#17456e", linewidth=1.3)
    axes.text(left_s - 0.5, bottom + 0.1, "1 s", ha="center", va="top", fontsize=8)
    axes.text(left_s + 0.06, bottom - 0.5, f"{apart_uv} µV", va="center", fontsize=8)
    axes.set(xlim=(-0.05, left_s * 1.07), ylim=(bottom + 0.9, -1), xticks=[], frame_on=False)
    axes.set_yticks(rows, channels, fontsize=8)
    axes.tick_params(length=0)
    return figure_uri(figure, PRINT_DPI)
