"""Where the figures draw each site."""

import numpy as np
import pytest
from matplotlib.figure import Figure

from tests.montages import standard_montage
from zserver.acquisition.labels import parse_label
from zserver.pages.figures import POSITIONS, scalp_map


def test_every_site_lies_where_it_does_on_mnes_real_head():
    """The table is of an ideal sphere, so only the head's size and tilt are fitted."""
    measured = standard_montage("colin27_1020").get_positions()["ch_pos"]
    sites = {parse_label(name).name: at for name, at in measured.items() if name[0] != "M"}
    del sites["A1"], sites["A2"]
    drawn = np.array([POSITIONS[site] for site in sites])
    polar, azimuth = np.hypot(*drawn.T) / 0.8 * np.pi / 2, np.arctan2(*drawn.T)
    sphere = np.c_[np.sin(polar) * np.sin(azimuth), np.sin(polar) * np.cos(azimuth), np.cos(polar)]
    real_mm = 1e3 * np.array(list(sites.values()))
    design = np.c_[sphere, np.ones(len(sites))]
    fit = np.linalg.lstsq(design, real_mm)[0]
    assert (np.diag(fit) > 50).all(), "a side is mirrored"
    errors_mm = np.linalg.norm(design @ fit - real_mm, axis=1)
    # Neighbours are some 30 mm apart.
    assert np.median(errors_mm) < 7 and errors_mm.max() < 20


def test_a_label_finds_its_position_in_any_letter_case():
    for site in POSITIONS:
        assert {parse_label(spelling).name for spelling in (site, site.lower(), site.upper())} == {site}


def test_a_headbands_map_has_each_value_at_its_site_and_nothing_between():
    values = {"TP9": -2, "AF7": -1, "AF8": 1, "TP10": 2}
    image = scalp_map(Figure().add_subplot(), list(values), list(values.values())).get_array()

    def at(site):
        column, row = np.round((np.array(POSITIONS[site]) / 1.04 + 1) / 2 * (len(image) - 1)).astype(int)
        return image[row, column]

    assert {site: at(site) for site in values} == pytest.approx(values, abs=0.1)
    assert at("Cz") is np.ma.masked
