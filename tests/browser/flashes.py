"""Counts flashes as WCAG 2.3.1 defines them, in pictures that stand for a screen of 1024 × 768."""

import numpy as np
from scipy.ndimage import uniform_filter

_SRGB = np.arange(256) / 255
_LINEAR = np.where(_SRGB <= 0.04045, _SRGB / 12.92, ((_SRGB + 0.055) / 1.055) ** 2.4).astype(np.float32)


def flashing_areas(pictures, per_s):
    """For luminance and for red: the largest share of a 10° field that flashes over three times in a second.

    The limit is a quarter. `pictures` are (time, rows, columns, red green blue), from 0 to 255.
    """
    light = _LINEAR[pictures]
    red, green, blue = np.moveaxis(light, -1, 0)
    redness = np.where(red >= 0.8 * (red + green + blue), 320 * (red - green - blue), 0)
    # A change of luminance counts only if its darker side is under 0.8.
    luminance = _transitions(light @ np.float32([0.2126, 0.7152, 0.0722]), 0.1, darker_under=0.8)
    return _largest_share(luminance, per_s), _largest_share(_transitions(redness, 20), per_s)


def _transitions(values, least, darker_under=np.inf):
    """Where a pixel has moved by `least` from its last peak or valley, the other way than before."""
    found, direction = np.zeros(values.shape, bool), np.zeros(values.shape[1:], np.int8)
    low = high = values[0]
    for t, now in enumerate(values):
        rises = (direction <= 0) & (now - low >= least) & (low < darker_under)
        falls = (direction >= 0) & (high - now >= least) & (now < darker_under)
        found[t] = rises | falls
        direction[rises], direction[falls] = 1, -1
        low = np.where(falls, now, np.minimum(low, now))
        high = np.where(rises, now, np.maximum(high, now))
    return found


def _largest_share(transitions, per_s):
    totals = transitions.cumsum(axis=0, dtype=np.int16)
    # A flash is two transitions, so a seventh within a second is one too many.
    too_many = totals[per_s:] - totals[:-per_s] > 6
    rows, columns = transitions.shape[1:]
    field = (1, round(rows * 256 / 768), round(columns * 341 / 1024))
    return float(uniform_filter(too_many.astype(np.float32), field, mode="constant").max())
