"""Amplifiers whose channels are not the 19 sites of the 10-20 system."""

import re
from itertools import combinations, islice

import numpy as np
from playwright.sync_api import expect

from tests import live
from zserver import Recording
from zserver.acquisition.devices import PRESETS
from zserver.acquisition.labels import parse_label
from zserver.acquisition.simulator import RATE_HZ, simulate
from zserver.norms.build import build_baseline
from zserver.norms.table import save_table
from zserver.pages.figures import POSITIONS
from zserver.sites import SITES

MUSE = ["TP9", "AF7", "AF8", "TP10"]
OPACITY_AT = """(canvas, points) => points.map(([x, y]) => canvas.getContext("2d")
  .getImageData(canvas.width * (1 + x) / 2, canvas.height * (1 - y) / 2, 1, 1).data[3])"""


def test_a_headband_is_checked_pressed_and_mapped(serve, page, tmp_path):
    baseline = tmp_path / "own.npz"
    rest_uv = np.concatenate([chunk.samples_uv for chunk in islice(simulate(1, excess=0), 60)])
    save_table(build_baseline(Recording.from_array(rest_uv[:, :4], MUSE, RATE_HZ)), baseline)
    with live.amplifier(live.unique_name(), MUSE) as name:
        server = serve("--stream", name, "--norms", baseline)
        page.goto(f"{server.url}/#/setup?step=signal")
        expect(page.get_by_role("img", name=re.compile(": (good|no signal)"))).to_have_text(MUSE)

        page.get_by_role("navigation", name="Steps").get_by_role("button", name="Protocol").click()
        expect(page.get_by_text("40 scores selected")).to_be_visible()
        for label in ("Sites: none", "TP10"):
            page.get_by_role("button", name=label, exact=True).click()
        page.get_by_role("button", name="Use this protocol").click()
        live.until(lambda: server.call("GET", "/v1/protocol")["name"] == "custom")
        assert {one.split("/")[2] for one in server.call("GET", "/v1/protocol")["select"]} == {"TP10"}

        page.goto(f"{server.url}/#/live")
        alpha = page.get_by_role("img", name="Alpha absolute power map", exact=True)
        points = [POSITIONS[site] for site in (*MUSE, "Cz")]
        live.until(lambda: alpha.evaluate(OPACITY_AT, points) == [255, 255, 255, 255, 0])


def test_channels_with_no_position_get_buttons_and_tiles_but_no_head(run, page):
    offer = """({Selector}, usual) => {
      const selector = new Selector(usual, (patterns) => (window.patterns = patterns));
      selector.setChannels(["Ch1", "constructor"]);
      document.body.append(selector.element);
    }"""
    run("console/selector.js", offer, SITES)
    for label in ("Ch1", "Theta", "Absolute power"):
        page.get_by_role("button", name=label, exact=True).click()
    assert page.evaluate("patterns") == ["abs_power/theta/Ch1"]

    draw = """({MapPanel}) => {
      const panel = new MapPanel(() => {});
      panel.setScores(panel.patterns.map((pattern) => pattern.replace("*", "Ch1")));
      panel.draw([3, 0, 0, 0, -3]);
      document.body.append(panel.element);
      return [...panel.element.querySelectorAll(".tiles span")].map(({style}) => style.background);
    }"""
    first, *_, last = run("draw/maps.js", draw)
    assert (first, last) == ("rgb(178, 24, 43)", "rgb(33, 102, 172)")
    assert page.locator(".head").count() == 0


def test_no_pin_of_a_dense_cap_covers_another_and_a_headband_needs_no_norms_to_be_drawn(run, page):
    for sheet in ("base", "console"):
        page.add_style_tag(url=f"/clients/web/{sheet}.css")
    offer = """({Selector}, [usual, scored, recorded]) => {
      const selector = new Selector(usual, () => {});
      selector.setChannels(scored, recorded);
      document.body.replaceChildren(selector.element);
      return Object.fromEntries([...document.querySelectorAll(".pin")].map((pin) => {
        const {x, y, width} = pin.getBoundingClientRect();
        return [pin.textContent, [x + width / 2, y + width / 2, width]];
      }));
    }"""
    cap = [parse_label(name).name for name in PRESETS["biosemi64"].names]
    pins = run("console/selector.js", offer, [SITES, cap, cap])
    assert list(pins) == cap
    # The least target size of WCAG 2.2.
    assert min(width for *_, width in pins.values()) >= 24
    for (x, y, width), (u, v, other) in combinations(pins.values(), 2):
        assert np.hypot(x - u, y - v) >= (width + other) / 2

    assert list(run("console/selector.js", offer, [SITES, [], MUSE])) == MUSE
    expect(page.get_by_text("need a personal baseline")).to_be_visible()
