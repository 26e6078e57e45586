"""From a boxed headset to the first reward, counting what has to be pressed."""

import re
import sys

import pytest
from playwright.sync_api import expect

from tests.browser.looking import check_usable, press
from tests.cyton import Cyton
from tests.simulated import simulated_uv


def test_the_synthetic_board_gives_a_first_reward_within_six_presses(serve, page):
    server = serve()
    page.goto(server.url)
    presses = ["Synthetic board", "Check the signal", "Quick start", "Start training", "Display"]
    for name in presses:
        press(page, name)
        check_usable(page)
    # The sixth opens the trainee's display. Nothing has been typed.
    with page.context.expect_page() as opened:
        press(page, "Open the display")
    expect(opened.value.get_by_text("Simulated EEG")).to_be_visible()
    expect(page.get_by_role("region", name="Session")).to_contain_text("Simulated trial")
    expect(page.get_by_text("Reward on")).to_be_visible(timeout=180_000)
    expect(opened.value.get_by_text("Round 1 of 5")).to_be_visible()
    expect(page.get_by_label("EEG scale")).to_have_value("200")
    status = server.wait_for(lambda status: status["session"]["points"] > 0)
    (warning,) = status["warnings"]
    assert "sine waves" in warning


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no pseudo-terminals")
def test_a_cytons_wiring_is_asked_once_and_its_impedance_is_shown(serve, page, tmp_path):
    with Cyton(tmp_path / "dongle", simulated_uv(30, 250)[:, 8:16], [4, 7, 250, 1, 1, 1, 1, 1]) as cyton:
        server = serve("--board", "cyton", "--serial-port", cyton.port)
        page.goto(server.url)
        expect(page.get_by_text("Nobody has said where the board's leads are")).to_be_visible()
        expect(page.get_by_label("Channel 1")).to_have_value("-")
        for number in (1, 3):
            page.get_by_label(f"Channel {number}").select_option("C3")
        press(page, "Connect")
        expect(page.get_by_text("Channels 1 and 3 are both at C3")).to_be_visible()
        for number, site in enumerate(["C3", "Cz", "C4"], 1):
            page.get_by_label(f"Channel {number}").select_option(site)
        page.get_by_label("Reference").select_option("linked-ears")
        check_usable(page)
        press(page, "Connect")
        expect(page.get_by_text("Receiving 3 EEG channels at 250 Hz")).to_be_visible()

        page.goto("about:blank")
        server.kill()
        page.goto(serve().url)
        press(page, "Wired as last time: 1 C3, 2 Cz, 3 C4, against linked ears")
        press(page, "Check the signal")
        press(page, "Measure impedance")
        readings = page.get_by_role("list", name="Impedance")
        expect(readings).to_have_text(re.compile(r"C3 [34](\.\d)? kΩ ?Cz [67](\.\d)? kΩ ?C4 250 kΩ"))
        expect(page.get_by_role("img", name="Cz: good")).to_be_visible()
        check_usable(page)
