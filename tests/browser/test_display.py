"""The display with a real server: the console's choice, a whole game, tablets, sharing, and Firefox."""

import re

import pytest
from playwright.sync_api import expect

from tests import live
from tests.browser.firefox import find_firefox, firefox
from tests.browser.harness import Server
from tests.browser.looking import check_usable, luminance

SMALL = {"width": 640, "height": 420}
NETWORK = "127.0.0.2"


def theta_within(threshold):
    return {"select": ["abs_power/theta/P4"], "method": "all-or-none", "threshold": threshold}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    name = live.unique_name()
    options = "--stream", name, "--age", 23, "--eyes", "closed", "--tablet-address", NETWORK
    with live.amplifier(name):
        server = Server(tmp_path_factory.mktemp("display") / "data", *options).start()
        server.wait_for("scoring")
        server.call("PUT", "/v1/protocol", theta_within(20))
        yield server
        server.kill()


def test_the_example_game_earns_stars(server, page):
    page.add_init_script("CanvasRenderingContext2D.prototype.fillText = (text) => (window[text] = true)")
    page.goto(f"{server.url}/clients/js/kite.html")
    live.until(lambda: page.evaluate("window['Stars: 1'] && window.rewarded"), "a star")


def test_a_shared_tab_is_dimmed_without_the_reward(server, page, watched):
    shared = watched.context.new_page()
    shared.set_content("<title>A film</title><body style='background: #fff'><progress></progress>")
    page.set_viewport_size(SMALL)
    page.goto(f"{server.url}/display")
    page.get_by_role("button", name="Video or music").press("Enter")
    expect(page.get_by_text("Copy-protected video")).to_be_visible()
    page.get_by_role("button", name="Share a tab or window").first.press("Enter")
    live.until(lambda: luminance(page.locator("#stage")) > 0.5, "the shared tab")
    server.call("PUT", "/v1/protocol", theta_within(0.01))
    live.until(lambda: luminance(page.locator("#stage")) < 0.06, "the tab to dim")
    shared.close()
    expect(page.get_by_text("Copy-protected video")).to_be_visible()


@pytest.mark.skipif(find_firefox() is None, reason="Firefox is not on PATH; install firefox-esr")
def test_the_console_and_every_mode_work_in_firefox(server, tmp_path):
    server.call("PUT", "/v1/protocol", theta_within(20))
    with firefox(tmp_path / "profile") as browser:
        browser.goto(server.url)
        browser.wait_for(r"(?s)Alpha.*[+−]\d\.\d.*Reward on")
        for view, words in (
            ("setup", "Who is training"),
            ("people", "[Pp]erson"),
            ("assess", "[Rr]ecording"),
        ):
            browser.evaluate(f"location.hash = '#/{view}'")
            browser.wait_for(words)
        browser.press("Display")
        browser.press("Flight")
        server.wait_for(lambda status: status["display"]["choice"])

        browser.goto(f"{server.url}/display")
        browser.wait_for(r"[1-9]\d* ring")
        browser.press("Turn on the sound")
        picture = "document.querySelector('#stage canvas').toDataURL()"
        for title, mode in (("Race", "race"), ("Garden", "garden"), ("Plain", "plain"), ("Calm", "calm")):
            browser.press(title)
            live.until(lambda mode=mode: browser.evaluate("document.body.dataset.mode") == mode)
            # A blank canvas packs into far less.
            first = live.until(lambda: len(data := browser.evaluate(picture)) > 20_000 and data, mode)
            live.until(lambda first=first: browser.evaluate(picture) != first, f"{mode} to move")
        browser.press("Video or music")
        browser.wait_for("Share a tab or window")
        assert browser.errors == []


@live.needs_second_address
def test_a_game_is_chosen_in_the_console_and_played_on_a_tablet_to_a_personal_best(server, page, watched):
    server.call("PUT", "/v1/protocol", theta_within(0.02))
    ada = server.call("POST", "/v1/people", {"name": "Ada Lovelace"})
    page.goto(f"{server.url}/#/setup?step=person")
    person = page.get_by_role("region", name="Person")
    person.get_by_role("combobox").first.select_option(label="Ada Lovelace")
    person.get_by_role("spinbutton").first.fill("23")
    page.get_by_role("navigation", name="Steps").get_by_role("button", name="Start").click()
    expect(page.get_by_text("It is remembered for Ada Lovelace")).to_be_visible()
    page.get_by_role("button", name="Race").click()
    expect(page.get_by_role("button", name="Race")).to_have_attribute("aria-pressed", "true")
    page.get_by_role("button", name="Open the trainee's display").click()
    expect(page.frame_locator("iframe").locator("body")).to_have_attribute("data-mode", "race")
    page.get_by_role("button", name="Allow tablets").click()
    link = page.get_by_label("Scan the code").input_value()
    assert link.startswith(f"http://{NETWORK}:")
    page.close()

    tablet = watched.context.new_page()
    tablet.set_viewport_size({"width": 420, "height": 600})
    # As on an iPad, over plain HTTP.
    tablet.add_init_script("delete Navigator.prototype.wakeLock; navigator.audioSession = {type: 'auto'}")
    tablet.goto(link)
    tablet.get_by_role("button", name="Turn on the sound").click()
    expect(tablet.get_by_role("button", name="Turn on the sound")).to_be_hidden()
    assert tablet.evaluate("navigator.audioSession.type") == "playback"
    expect(tablet.locator("#awake")).to_have_js_property("paused", False)
    check_usable(tablet)

    plan = {"person_id": ada["id"], "baseline_s": 3, "rounds": 2, "round_s": 5, "rest_s": 60}
    session_id = server.call("POST", "/v1/session", plan)["session"]["id"]
    results = tablet.get_by_role("region", name="Results")
    expect(results).to_contain_text("The ghost was")
    first = results.locator("h1").inner_text()
    server.call("PUT", "/v1/protocol", theta_within(20))
    server.call("POST", "/v1/session/skip")
    expect(tablet.locator("#goal")).to_contain_text("your last round")
    expect(tablet.get_by_role("button", name="Garden")).to_be_hidden()
    tablet.reload()
    expect(results).to_contain_text(re.compile("A new personal best!You beat the ghost"))

    # At a point a second, the recording's points are the rewarded seconds.
    rounds = [
        one for one in server.call("GET", f"/v1/sessions/{session_id}")["rounds"] if one["phase"] == "round"
    ]
    shown = [first, results.locator("h1").inner_text()]
    assert [int(text.split()[0]) for text in shown] == [int(10 * one["points"]) for one in rounds]
    assert "Ada" not in tablet.content()
