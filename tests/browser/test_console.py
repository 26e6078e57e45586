"""The practitioner's work, from an empty data folder and EEG over LSL."""

import re

import edfio
import numpy as np
import pytest
from playwright.sync_api import expect

from tests import live
from tests.browser.harness import TABLET
from tests.browser.looking import check_usable, press
from zserver.acquisition import lsl
from zserver.sessions.session import MIN_YOKE_S

NAME = "<b>Ada</b> =1+1"


@pytest.mark.parametrize("kind", ["real", "simulated"])
def test_a_first_session_runs_from_an_empty_folder_to_its_progress_chart(kind, request, serve, play, page):
    if kind == "real":
        stream = play(request.getfixturevalue("data") / "recordings" / "eegmat-01_closed_500hz.edf")
    else:
        stream = play(request.getfixturevalue("simulated_edf"))
    server = serve()
    page.goto(server.url)

    press(page, stream.name)
    expect(page.get_by_text("19 EEG channels at 500 Hz")).to_be_visible()
    check_usable(page)
    press(page, "Check the signal")
    expect(page.get_by_role("img", name="Pz: good")).to_be_visible()
    check_usable(page)

    press(page, "Choose the person")
    press(page, "New person")
    page.keyboard.type(NAME)
    page.keyboard.press("Enter")
    expect(page.get_by_role("navigation", name="Steps")).to_contain_text(NAME)
    page.get_by_label("Age in years").fill("21")
    page.get_by_label("Eyes").first.select_option("closed")
    press(page, "Use these norms")
    expect(page.get_by_text(re.compile(r"Measured in \d+"))).to_be_visible()
    check_usable(page)

    press(page, "Choose the protocol")
    page.get_by_label("Start from a preset").select_option("all-scores")
    expect(page.get_by_text("5,700 scores selected")).to_be_visible()
    for name in ("Sites: none", "P3", "P4", "Bands: none", "Theta", "Beta 1"):
        page.get_by_role("button", name=name, exact=True).press("Space")
    # Two powers at two sites, and three measures of their one pair, in two bands.
    expect(page.get_by_text("14 scores selected")).to_be_visible()
    check_usable(page)
    press(page, "Use this protocol")

    for label, value in {"Rounds": "2", "Minutes a round": "0.1", "Seconds of rest": "1"}.items():
        page.get_by_label(label).fill(value)
    check_usable(page)
    press(page, "Start session")
    session = page.get_by_role("region", name="Session")
    expect(session).to_contain_text("Round 1 of 2")
    session.get_by_role("button", name="Pause").click()
    expect(session).to_contain_text("paused")
    page.get_by_role("slider", name="Threshold").press("ArrowRight")
    live.until(lambda: server.call("GET", "/v1/protocol")["threshold"] == 2.05)
    expect(page.get_by_text(re.compile(r"Filter delay 3\d\d to 4\d\d ms"))).to_be_visible()
    expect(page.get_by_text(re.compile(r"Transport latency \d+ ms"))).to_be_visible()
    check_usable(page)
    session.get_by_role("button", name="Resume").click()
    expect(session).to_contain_text("Round 2 of 2")

    press(page, "See progress")
    expect(page.get_by_role("heading", name=NAME)).to_be_visible()
    (kept,) = server.call("GET", "/v1/sessions")
    inside = round(100 * kept["summary"]["inside_fixed"])
    expect(page.get_by_role("img", name=re.compile(rf"Scores within ±2\..*: {inside} %"))).to_be_visible()
    expect(page.get_by_role("cell", name="0:06")).to_have_count(2)
    page.set_viewport_size(TABLET)
    check_usable(page)
    with page.expect_download() as download:
        press(page, "Export EDF")
    assert edfio.read_edf(download.value.path()).duration == pytest.approx(kept["seconds"], abs=1)

    press(page, "Delete person")
    press(page, "Delete for good")
    expect(page.get_by_text("Nobody yet")).to_be_visible()
    assert server.call("GET", "/v1/sessions") == []


def test_the_sliders_hold_the_protocols_values_before_anything_is_drawn(serve, page):
    page.add_init_script("window.requestAnimationFrame = () => 1")
    with live.amplifier(name := live.unique_name()):
        page.goto(serve("--stream", name, "--age", 25, "--eyes", "closed").url)
        threshold = page.get_by_role("slider", name="Threshold")
        threshold.wait_for()
        assert threshold.input_value() == "2"
        assert page.get_by_role("slider", name="Needed inside").input_value() == "70"
        assert not page.get_by_role("slider", name="Reward aimed at").is_visible()


def test_slips_of_the_hand_lose_nothing_and_changes_show_on_the_sessions_page(serve, page):
    picked = ["abs_power/theta/P4", "abs_power/beta/Fp1", "coherence/alpha/C3-C4"]
    with live.amplifier(name := live.unique_name()):
        server = serve("--stream", name, "--age", 25, "--eyes", "closed")
        server.call("PUT", "/v1/protocol", {"select": picked})
        person = server.call("POST", "/v1/people", {"name": "Ada", "birth_year": 1960})

        page.goto(f"{server.url}/#/setup?step=person")
        page.get_by_role("combobox", name="Person").select_option(label="Ada (1960)")
        page.get_by_label("Age in years").fill("25")
        expect(page.get_by_text("not 25. Check the age")).to_be_visible()

        page.get_by_role("button", name=re.compile("^Protocol")).click()
        expect(page.get_by_text("3 scores selected")).to_be_visible()
        # Pz brings 3 powers and, with the 4 other sites, 12 coherences.
        for site, selected in (("Fp1", 2), ("Fp1", 3), ("Pz", 18), ("Pz", 3)):
            page.get_by_role("button", name=site, exact=True).press("Space")
            expect(page.get_by_text(f"{selected} scores selected.", exact=True)).to_be_visible()

        live.until(lambda: server.call("GET", "/v1/status")["state"] == "scoring")
        server.call(
            "POST", "/v1/session", {"person_id": person["id"], "rounds": 2, "round_s": 600, "rest_s": 600}
        )
        page.get_by_role("link", name="Live").click()
        session = page.get_by_role("region", name="Session")
        page.get_by_role("button", name="Skip").click()
        expect(session).to_contain_text("Rest")
        page.get_by_role("button", name="Skip").dispatch_event("click", {"detail": 2})
        server.call("PUT", "/v1/scoring", {"age": 66, "eyes": "closed"})
        press(page, "Note")
        page.get_by_role("textbox", name="Note").fill("A headache")
        assert server.call("GET", "/v1/status")["session"]["phase"] == "rest"
        server.call("POST", "/v1/session/stop")
        expect(page.get_by_text("Session finished")).to_be_attached()
        press(page, "Save note")
        expect(page.get_by_role("dialog")).to_have_count(0)

    press(page, "See progress")
    for text in ("A headache", "rounds do not compare", "age 25, eyes closed", "1 change of settings"):
        expect(page.get_by_text(text)).to_be_visible()
    page.get_by_role("button", name="Notes", exact=True).click()
    page.get_by_role("textbox", name="Notes").fill("It passed")
    press(page, "Save notes")
    expect(page.get_by_text("It passed")).to_be_visible()
    check_usable(page)


def test_unlabelled_channels_are_named_and_one_persons_age_is_never_used_for_the_next(serve, page, watched):
    pylsl = lsl.library()
    name = live.unique_name()
    outlet = pylsl.StreamOutlet(pylsl.StreamInfo(name, "EEG", 3, 128, "float32", name))
    server = serve()
    server.call("POST", "/v1/people", {"name": "Ada", "birth_year": 2000})
    server.call("POST", "/v1/people", {"name": "Bo"})
    rng = np.random.default_rng(0)

    def send_until(locator):
        def shown():
            outlet.push_chunk((10 * rng.normal(size=(16, 3)) * [1, 1, 0]).tolist())
            return locator.is_visible()

        live.until(shown)

    page.goto(f"{server.url}/#/setup")
    page.get_by_role("button", name=name).click()
    send_until(page.get_by_label("Channel 1"))
    for column, site in enumerate(("C3", "C4", "Pz"), start=1):
        page.get_by_label(f"Channel {column}").select_option(site)
    page.get_by_role("button", name="Apply channels").click()
    page.get_by_role("button", name=re.compile("^Signal")).click()
    send_until(page.get_by_role("img", name="Pz: flat"))
    expect(page.get_by_role("img", name="O1: no signal")).to_be_visible()

    page.get_by_role("button", name="Choose the person").click()
    person = page.get_by_role("combobox", name="Person")
    person.select_option(label="Ada (2000)")
    expect(page.get_by_label("Age in years")).not_to_have_value("")
    page.get_by_label("Eyes").first.select_option("closed")
    page.get_by_role("button", name="Use these norms").click()
    expect(page.get_by_role("button", name="Choose the protocol")).to_be_visible()
    press(page, "Change person")
    person.select_option(label="Bo")
    expect(page.get_by_label("Age in years")).to_have_value("")
    server.wait_for(lambda status: status["scoring"] is None)
    page.reload()
    page.get_by_role("button", name=re.compile("^Person")).click()
    expect(page.get_by_role("navigation", name="Steps")).to_contain_text("Bo, norms not set")

    watched.excuse("status of 400")
    page.get_by_label("Eyes").first.select_option("closed")
    page.get_by_label("Age in years").fill("2")
    page.get_by_role("button", name="Use these norms").click()
    expect(page.locator("#failure")).to_contain_text("baseline")
    page.get_by_role("button", name=re.compile("^Start")).click()
    page.get_by_role("button", name="Start session").click()
    expect(page.locator("#failure")).to_contain_text(re.compile("Use these norms|No EEG"))
    assert server.call("GET", "/v1/sessions") == []


def test_a_sham_session_is_started_steered_annotated_and_unblinded(serve, page):
    with live.amplifier(name := live.unique_name()):
        server = serve("--stream", name, "--age", 25, "--eyes", "closed", "--person", NAME)
        with server.feed() as feed:
            live.subscribe(feed, rate=1)
            for _ in range(MIN_YOKE_S + 4):
                live.receive(feed, "frame", lambda frame: frame["valid"])
        server.call("POST", "/v1/session/stop")
        (donor,) = server.call("GET", "/v1/sessions")

        page.goto(f"{server.url}/#/setup?step=person")
        expect(page.get_by_role("navigation", name="Steps")).to_contain_text(f"{NAME}, 25 years")
        expect(page.get_by_role("button", name="Choose the protocol")).to_be_visible()
        page.get_by_role("button", name=re.compile("^Start")).click()
        page.get_by_text("For research").press("Enter")
        page.get_by_label("Take sham rewards from").select_option(donor["id"])
        page.get_by_label("Chance of sham").fill("100")
        expect(page.get_by_text("this session will be blinded")).to_be_visible()
        check_usable(page)
        press(page, "Start session")

        session = page.get_by_role("region", name="Session")
        expect(session).to_contain_text("blinded")
        last = server.call("GET", f"/v1/people/{donor['person_id']}/last-session")
        assert "sham_of" not in last["plan"]
        press(page, "Mark")
        press(page, "Note")
        page.get_by_role("textbox", name="Note").fill(NAME)
        press(page, "Save note")
        expect(page.get_by_role("dialog")).to_have_count(0)
        press(page, "Skip")
        expect(session).to_contain_text("Rest")
        press(page, "Stop")
        press(page, "Stop and save")

    press(page, "See progress")
    page.get_by_text("2 notes and markers").click()
    for text in ("Marker", NAME):
        expect(page.get_by_role("cell", name=text, exact=True)).to_be_visible()
    expect(page.get_by_text("Allocation")).to_have_count(0)
    press(page, "Unblind")
    page.get_by_role("dialog").get_by_role("button", name="Unblind").click()
    expect(page.get_by_text("Allocation: sham.")).to_be_visible()
