"""One person's whole course in the console, from an empty data folder, on EEG over LSL."""

import re

import numpy as np
from playwright.sync_api import expect

from tests.browser.looking import check_usable
from zserver.acquisition.files import open_recording
from zserver.acquisition.raw_eeg import RawEeg
from zserver.bench.deviation import deviation_uv
from zserver.scores import Score
from zserver.sessions.export_edf import write_raw_eeg

ADA, BO = "Ada <i>Lovelace</i>", "Bo Diddley"
THETA_AT_P4 = "abs_power/theta/P4"
#: The EEG is recorded, and its report is then made at low priority, behind all the other tests.
REPORT_MS = 300_000


def with_theta_at_p4(path, out):
    """The recording, with a simulated focal excess added."""
    recording = open_recording(path)
    samples_uv, channels, rate_hz = recording.read(), recording.channels, recording.rate_hz
    score, random = Score.parse(THETA_AT_P4), np.random.default_rng(0)
    samples_uv += deviation_uv(samples_uv, channels, rate_hz, score, (4, 8), False, random)
    with out.open("wb") as file:
        write_raw_eeg(RawEeg(samples_uv, channels, rate_hz, "linked-ears", "2026-01-01"), [], file, bdf=True)
    return out


def press(page, name):
    """By key, since the page may still shift under a mouse."""
    page.get_by_role("button", name=name).or_(page.get_by_role("link", name=name)).last.press("Enter")


def rate(page, ratings):
    press(page, "Ask for ratings")
    for name, rating in ratings.items():
        page.get_by_role("group", name=name, exact=True).get_by_text(str(rating), exact=True).click()


def record(page, eyes):
    page.get_by_label("Clean seconds wanted").fill("20")
    press(page, f"Record eyes {eyes}")
    counter = page.get_by_role("region", name=f"Eyes {eyes}").get_by_role("timer")
    expect(counter).to_contain_text(re.compile(r"^[1-9]\d* of 20 clean seconds"))


def test_a_course_runs_from_complaint_to_outcome_and_the_next_person_inherits_nothing(
    resting_edf, serve, play, page, watched, tmp_path
):
    stream = play(with_theta_at_p4(resting_edf, tmp_path / "before.bdf"))
    server = serve()
    page.goto(server.url)

    # Intake.
    press(page, "People")
    press(page, "New person")
    page.get_by_label("Name").fill(ADA)
    page.get_by_label("Year of birth").fill("2005")
    press(page, "Save")
    rate(page, {"Attention": 8, "Language": 1})
    press(page, "Add their own complaint")
    page.get_by_label("In their own words").fill("=Losing <b>keys</b>")
    page.get_by_role("group", name="Their own complaint").get_by_text("6", exact=True).click()
    check_usable(page)
    press(page, "Save ratings")
    expect(page.get_by_role("region", name="Complaints")).to_contain_text(re.compile("BA .*Neurosynth"))

    # The assessment, with the trainee's display giving the prompt.
    display = watched.context.new_page()
    display.goto(f"{server.url}/display")
    press(page, "Record an assessment")
    press(page, stream.name)
    expect(page.get_by_text("19 EEG channels at 500 Hz")).to_be_visible()
    press(page, "Check the signal")
    press(page, "Go on to record")
    page.get_by_label("Age in years").fill("21")
    page.get_by_label("Practitioner").fill("Dr Grace")
    record(page, "closed")
    expect(display.get_by_text("Close your eyes")).to_be_visible()
    check_usable(page)
    display.close()
    expect(page.get_by_role("img", name="Theta absolute power map")).to_be_visible(timeout=REPORT_MS)
    press(page, "See the eyes closed result")
    expect(page.get_by_role("listitem").first).to_contain_text(re.compile("theta.*P4.*Attention", re.I))
    check_usable(page)
    press(page, "Open the report")
    for text in (ADA, "Dr Grace"):
        expect(page.frame_locator("iframe").locator("body")).to_contain_text(text)
    page.keyboard.press("Escape")

    # Its protocol, in a session.
    press(page, "Use this protocol")
    expect(page.get_by_text(f"{ADA}, 21 years, eyes closed").last).to_be_visible()
    timetable = {"Rounds": "1", "Minutes a round": "0.25", "Seconds of rest": "7", "Seconds of quiet": "16"}
    for label, value in timetable.items():
        page.get_by_label(label).fill(value)
    press(page, "Garden")
    press(page, "Start session")
    expect(page.get_by_text("Session finished")).to_be_visible()
    before = server.call("GET", "/v1/status")
    protocol = server.call("GET", "/v1/protocol")
    (first,) = server.call("GET", "/v1/sessions")
    assert THETA_AT_P4 in [target["id"] for target in first["goal"]["targets"]]

    # The next visit, after a restart. The excess has gone.
    page.goto("about:blank")
    server.kill()
    stream.kill()
    play(resting_edf, stream.name)
    server.start()
    page.goto(server.url)
    expect(page.get_by_role("button", name="Repeat last session")).to_be_visible()
    last = server.call("GET", f"/v1/people/{first['person_id']}/last-scoring")
    assert last["session"] == before["scoring"] and last["assessment"]["remove_gain"] is False
    press(page, "Repeat last session")
    expect(page.get_by_role("navigation", name="Steps")).to_contain_text("Ready")
    expect(page.get_by_label("Carry on from")).to_be_checked()
    press(page, "Start session")
    expect(page.get_by_role("region", name="Session")).to_contain_text("Baseline")
    after = server.call("GET", "/v1/status")
    assert after["scoring"] == before["scoring"] and after["stream"]["name"] == stream.name
    assert after["display"]["choice"]["mode"] == "garden"
    assert server.call("GET", "/v1/protocol") == protocol
    press(page, "Skip")
    expect(page.get_by_text("Session finished")).to_be_visible()
    plans = [
        server.call("GET", f"/v1/sessions/{one['id']}")["events"][0]["plan"]
        for one in server.call("GET", "/v1/sessions")
    ]
    assert plans[0] == plans[1] | {"carry_on": first["id"]}

    # The outcome.
    press(page, "See progress")
    rate(page, {"Attention": 3, "=Losing <b>keys</b>": 2})
    page.get_by_label("Headache").check()
    press(page, "Save ratings")
    expect(page.get_by_role("img", name=re.compile(r"^Attention\. .*: 8; .*: 3$"))).to_be_visible()
    press(page, "Record an assessment")
    record(page, "closed")
    expect(page.get_by_role("link", name="See the eyes closed result")).to_be_visible(timeout=REPORT_MS)
    press(page, f"Back to {ADA}")
    expect(page.get_by_text(re.compile("Theta.* lower than before"))).to_be_visible()
    expect(page.get_by_role("img", name="Theta absolute power map")).to_have_count(2)
    expect(page.get_by_role("img", name="P4 theta power, Z")).to_be_visible()
    check_usable(page)
    press(page, "Progress report")
    for text in (
        ADA,
        "Dr Grace",
        "Headache",
        "=Losing <b>keys</b>",
        "session by session",
        "Theta power at P4",
    ):
        expect(page.frame_locator("iframe").locator("body")).to_contain_text(text)
    page.keyboard.press("Escape")

    # The next person.
    press(page, "People")
    press(page, "New person")
    page.get_by_label("Name").fill(BO)
    press(page, "Save")
    expect(page.get_by_role("heading", name=BO)).to_be_visible()
    assert "Ada" not in page.content()
    press(page, "Set up a session")
    steps = page.get_by_role("navigation", name="Steps")
    expect(steps).to_contain_text(f"{BO}, norms not set")
    expect(steps).to_contain_text("Not chosen. Default")
    for label, value in {"Age in years": "", "Eyes": "", "Rounds": "5", "Seconds of rest": "30"}.items():
        expect(page.get_by_label(label).first).to_have_value(value)
    status = server.call("GET", "/v1/status")
    assert (status["scoring"], status["session"], status["display"]["choice"]) == (None, None, None)
    assert not re.search("Ada|uggested|Carry on", page.content() + str(status))
    press(page, "Live")
    expect(page.get_by_text("Nothing to score yet")).to_be_visible()
    assert "Ada" not in page.content()

    # The records.
    press(page, "People")
    with page.expect_download() as backup:
        press(page, "Back up")
    backup.value.save_as(tmp_path / "backup.zip")
    press(page, ADA)
    expect(page.get_by_text(re.compile("lower than before"))).to_be_visible()
    assert "Diddley" not in page.content()
    press(page, "Delete person")
    press(page, "Delete for good")
    expect(page.get_by_role("link", name=BO)).to_be_visible()
    left = [path for path in (tmp_path / "data").rglob("*") if path.is_file() and path.suffix != ".lock"]
    assert [path.name for path in left] == ["zserver.sqlite"] and b"ovelace" not in left[0].read_bytes()
    press(page, "Restore")
    page.get_by_label("Zip file").set_input_files(tmp_path / "backup.zip")
    press(page, "Restore")
    expect(
        page.get_by_text("Added: 1 person, 2 sessions, 2 assessments, 2 recordings, 2 sets")
    ).to_be_visible()
