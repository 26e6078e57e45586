"""Reward and inhibit in the console, for a child whom no norms cover."""

import re
from datetime import date

from playwright.sync_api import expect

from tests import live
from tests.browser.harness import LaggingFeed
from tests.browser.looking import check_usable

#: Counts every click, and every Enter outside a button.
COUNT_PRESSES = """window.presses = 0;
addEventListener("click", (event) => (presses += event.isTrusted), true);
addEventListener("keydown", (event) => (presses += event.key === "Enter"), true);"""


def test_smr_is_set_up_for_a_nine_year_old_in_eight_presses_and_is_recorded_and_replayed(serve, page):
    page.add_init_script(COUNT_PRESSES)
    with live.amplifier(name := live.unique_name(), ["Cz"]):
        server = serve()
        page.goto(server.url)
        page.get_by_role("button", name=name).click()
        expect(page.get_by_text("1 EEG channel at")).to_be_visible()
        page.evaluate("presses = 0")

        for label in ("Check the signal", "Choose the person", "New person"):
            page.get_by_role("button", name=label).click()
        page.keyboard.type("Kim")
        page.keyboard.press("Tab")
        page.keyboard.type(f"{date.today().year - 9}\n")
        expect(page.get_by_label("Age in years")).to_have_value("9")
        page.get_by_role("button", name="Train without norms").click()
        bands = page.get_by_role("group", name="Rule").get_by_label("Band").locator("option:checked")
        expect(bands).to_have_text(["SMR 12–15 Hz", "Theta 4–8 Hz", "High beta 25–30 Hz"])
        expect(page.get_by_text(re.compile(r"12–15 Hz, 4\d\d ms late"))).to_be_visible()
        expect(page.get_by_role("img", name="The live spectrum")).to_be_visible()
        check_usable(page)
        for label in ("Use this protocol", "Start session"):
            page.get_by_role("button", name=label).click()
        expect(page.get_by_role("region", name="Session")).to_contain_text("Kim")
        assert page.evaluate("presses") <= 8

        server.wait_for(lambda status: status["session"]["elapsed_s"] > 13)
        page.get_by_role("button", name="Skip").click()
        smr = page.get_by_role("group", name="SMR up at Cz")
        expect(smr).to_contain_text(re.compile(r"Met.*\d\.\d µV, needs over \d+\.\d µV"))
        expect(smr).to_contain_text("Blocking")
        expect(page.locator("#reward")).to_contain_text("Blocked by: SMR up at Cz")
        expect(page.locator("#reward")).to_contain_text("Reward on")
        check_usable(page)
        with server.feed("?view=display") as feed:
            live.subscribe(feed)
            reward = live.receive(feed, "frame", lambda frame: frame["reward"]["blocking"] == 0)["reward"]
        assert reward["rules"][0]["value"] < reward["rules"][0]["threshold"] and not reward["rules"][0]["met"]
        smr.get_by_role("spinbutton").fill("70")
        page.keyboard.press("Enter")
        live.until(lambda: server.call("GET", "/v1/protocol")["rule"][0]["reward_rate"] == 70)
        server.call("POST", "/v1/session/stop")

    page.get_by_role("link", name="See progress").click()
    (session,) = server.call("GET", "/v1/sessions")
    for label, rule in zip(("SMR up", "Theta down", "High beta down"), session["rules"], strict=True):
        expect(page.get_by_role("row", name=f"{label} at Cz")).to_contain_text(
            f"{round(100 * rule['summary']['met'] + 1e-6)} %"
        )
        expect(page.get_by_role("img", name=re.compile(rf"{label} at Cz, µV.*: \d"))).to_be_visible()
    check_usable(page)
    assert server.call("POST", f"/v1/sessions/{session['id']}/replay")["identical"]
    page.get_by_role("link", name="Review").last.click()
    expect(page.get_by_role("img", name=re.compile("seconds of EEG"))).to_be_visible()

    # The next child must choose anew and gets the usual rules; the first gets their own again.
    server.call("POST", "/v1/people", {"name": "Lou"})
    feed = LaggingFeed(page)
    page.goto("about:blank")
    page.goto(f"{server.url}/#/setup?step=person")
    steps = page.get_by_role("navigation", name="Steps")
    value = page.get_by_role("group", name="Rule").first.get_by_label("Value")
    expect(steps).to_contain_text("Kim")

    def choose(person):
        page.get_by_role("button", name=re.compile("^Person")).click()
        page.get_by_role("button", name="Change person").click()
        page.get_by_role("combobox", name="Person").select_option(str(person))

    # First while the feed lags, as on a busy computer. Its old news must undo neither choice.
    feed.hold()
    for person, rate in ((2, "60"), (1, "70")):
        choose(person)
        page.get_by_role("button", name="Train without norms").click()
        expect(value).to_have_value(rate)
        feed.wait_for_person(person)
    feed.release_one_by_one()
    expect(steps).to_contain_text("Kim, no norms")
    expect(value).to_have_value("70")

    for person, rate in ((2, "60"), (1, "70")):
        choose(person)
        expect(steps).to_contain_text("norms not set")
        page.get_by_role("button", name="Train without norms").click()
        expect(value).to_have_value(rate)


def test_rules_are_edited_and_a_bad_one_is_named_while_the_running_protocol_stays(serve, page, watched):
    watched.excuse("status of 400")
    with live.amplifier(name := live.unique_name(), ["T3", "P3", "Pz"]):
        server = serve("--stream", name, "--protocol", "alpha-up")
        server.wait_for("scoring")
        page.goto(f"{server.url}/#/setup?step=protocol")
        # By key, since a notice that arrives in these first seconds can move the button from under a click.
        page.get_by_role("button", name="Add a band of your own").press("Enter")
        page.get_by_label("To (Hz)").fill("50")
        page.get_by_role("button", name="Use this protocol").click()
        expect(page.locator("#failure")).to_contain_text("bands.band1 runs from 12 to 50 Hz")
        assert server.call("GET", "/v1/protocol")["name"] == "alpha-up"

        page.get_by_label("Counted from").select_option(label="Peak alpha")
        page.get_by_label("Peak alpha (Hz)").fill("9.5")
        first = page.get_by_role("group", name="Rule").first
        for label, choice in (("Band", "band1"), ("Site", "T3"), ("Minus", "P3"), ("Threshold", "threshold")):
            first.get_by_role("combobox", name=label).select_option(choice)
        first.get_by_label("Value").fill("4")
        page.get_by_label("Band's name").fill("upper")
        page.keyboard.press("Tab")
        for method in ("z-tune", "rules"):
            page.get_by_role("combobox", name="Method").select_option(method)
        page.get_by_role("button", name="Use this protocol").click()
        expect(page.get_by_role("group", name="Upper up at T3–P3")).to_contain_text(re.compile("9.5–11.5 Hz"))
        protocol = server.call("GET", "/v1/protocol")
        assert (
            protocol["bands"] == {"upper": {"from_peak_alpha": [0, 2]}}
            and protocol["rule"][0]["threshold"] == 4
        )

        page.get_by_role("link", name="Edit protocol").click()
        page.get_by_role("button", name="Save in the library").click()
        page.get_by_label("Name", exact=True).fill("../Upper <alpha>")
        page.get_by_role("button", name="Save", exact=True).click()
        expect(page.get_by_label("from your library")).to_have_value("../Upper <alpha>")
        page.get_by_label("Start from a preset").select_option("alpha-up")
        page.get_by_label("from your library").select_option("../Upper <alpha>")
        page.get_by_role("button", name="Use this protocol").click()
        page.wait_for_url("**/#/live")
        assert server.call("GET", "/v1/protocol") == protocol | {"name": "../Upper <alpha>"}

        refused = server.http.put("/v1/protocol", json={"select": ["abs_power/alpha/Pz"]}).json()
        assert (refused["code"], refused["parameter"]) == ("norms-needed", "age")
        page.get_by_role("link", name="Edit protocol").click()
        page.get_by_label("Start from a preset").select_option("guided-power")
        page.get_by_role("button", name="Use this protocol").click()
        expect(page.locator("#failure")).to_contain_text("Give “Age in years”")
