"""Guided training as the practitioner and the trainee see it, on the demo's simulated trainee."""

import re

from playwright.sync_api import expect

from tests.browser.looking import check_usable, press


def test_the_console_says_what_is_trained_and_the_next_session_carries_it_on(serve, page, watched):
    server = serve("--no-browser", command="demo")
    server.call("POST", "/v1/people", {"name": "Ada"})
    server.wait_for("scoring")

    page.goto(f"{server.url}/#/setup?step=person")
    page.get_by_role("combobox", name="Person").select_option(label="Ada")
    page.get_by_label("Age in years").fill("20")
    page.get_by_role("button", name=re.compile("^Start")).first.click()
    expect(page.get_by_label("Seconds of quiet first")).to_have_value("15")
    press(page, "Start session")
    goal = page.get_by_role("group", name="What is trained")
    expect(goal).to_contain_text("Learning where this person stands on 20 scores")
    expect(goal).to_contain_text(re.compile("Lowering theta power at (C4 and )?P4"))
    expect(goal).to_contain_text(re.compile(r"P4 theta power\+[12]\.\d → \+\d\.\d"))
    expect(page.locator("#reward")).to_contain_text("Reward on")
    expect(page.get_by_role("slider", name="Threshold")).to_be_hidden()
    check_usable(page)

    display = watched.context.new_page()
    display.goto(f"{server.url}/display")
    server.call("PATCH", "/v1/protocol", {"min_deviation": 9})
    expect(goal).to_contain_text("Nothing stands out")
    expect(display.get_by_role("status")).to_contain_text("Nothing to train")
    display.close()
    server.call("PATCH", "/v1/protocol", {"min_deviation": None})
    expect(goal).to_contain_text("Lowering theta")
    server.wait_for(lambda status: status["session"]["elapsed_s"] > 3)
    first = server.call("POST", "/v1/session/stop")["session"]["id"]
    press(page, "See progress")
    expect(page.get_by_role("cell", name="P4 theta power")).to_be_visible()
    expect(page.get_by_role("img", name=re.compile("distance to go.*Start: [12]"))).to_be_visible()

    server.call("PUT", "/v1/protocol", {"select": ["abs_power/*"]})
    page.goto(f"{server.url}/#/setup?step=start")
    for warning in ("too wide to inform", "because the protocol is not guided"):
        expect(page.get_by_role("region", name="Start").get_by_text(warning)).to_be_visible()
    press(page, "Use that session's protocol")
    expect(page.get_by_label(re.compile("Carry on from .*lowering theta"))).to_be_checked()
    check_usable(page)
    press(page, "Start session")
    second = server.wait_for(lambda status: status["session"]["id"] != first)["session"]["id"]
    assert server.call("GET", f"/v1/sessions/{second}")["events"][0]["plan"]["carry_on"] == first
