import base64
import io
import re

import numpy as np
import pytest
from matplotlib.image import imread

from tests.analysis.comparison.test_statistics import analysed, simulated
from zserver.analysis.comparison.compare import Plan, compare
from zserver.analysis.comparison.output import MapStyle, comparison_page

POWER = Plan(select=("abs_power/alpha/*",))


@pytest.fixture(scope="module")
def before():
    return analysed(simulated(1))


def with_gain_at_o2(gain):
    return analysed(simulated(2) * [1, 1, 1, 1, 1, 1, 1, gain])


def deep_pixels(page):
    """In the first map, which is at the left of its figure and far from the colour bar."""
    png = base64.b64decode(re.search(r"base64,([^\"]+)", page)[1])
    pixels = imread(io.BytesIO(png))[:, :200, :3]
    return int((np.ptp(pixels, axis=2) > 0.4).sum())


def test_noise_is_neither_claimed_nor_painted_deep(before):
    comparison = compare(with_gain_at_o2(1), before, POWER)
    assert comparison.summary()["text"].startswith("No change was found")
    assert deep_pixels(comparison_page(comparison, MapStyle())) == 0
    stretched = comparison_page(comparison, MapStyle("map"))
    assert deep_pixels(stretched) > 100 and "no more than noise" in stretched


def test_a_small_change_that_passes_the_test_is_not_claimed(before):
    comparison = compare(with_gain_at_o2(1.25), before, Plan(select=("abs_power/beta/*",)))
    summary = comparison.summary()
    assert (summary["discoveries"], summary["found"]) == (1, 0) and summary["text"].startswith(
        "No clear change"
    )
    assert deep_pixels(comparison_page(comparison, MapStyle())) == 0


def test_a_large_change_is_named_and_painted_deep(before):
    comparison = compare(with_gain_at_o2(2), before, POWER)
    assert comparison.summary()["text"].startswith("Alpha power is higher in A than in B, at O2.")
    # Twice the amplitude is four times the power, and so twice the size that matters.
    assert comparison.sizes()[-1] == pytest.approx(2, abs=0.4)
    page = comparison_page(comparison, MapStyle())
    assert deep_pixels(page) > 100 and "Alpha power at O2" in page
    assert deep_pixels(comparison_page(comparison, MapStyle(limit=1e6))) == 0


def test_a_change_that_is_often_muscle_is_called_so():
    sites = ("F3", "F4", "C3", "C4", "P3", "P4", "O1", "T4")
    tense, calm = (
        analysed(simulated(2, 40) * [1, 1, 1, 1, 1, 1, 1, 2], sites),
        analysed(simulated(1, 40), sites),
    )
    assert (
        "at T4, where that is often muscle" in compare(tense, calm, Plan(select=("abs_power/beta/*",))).text()
    )
    assert "muscle" not in compare(tense, calm).text()
