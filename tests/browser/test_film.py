import re
from itertools import takewhile

import numpy as np
from playwright.sync_api import expect

from zserver.acquisition.simulator import RATE_HZ, simulate
from zserver.feedback.protocol import Protocol
from zserver.sessions.session import Session
from zserver.sessions.store import Store
from zserver.settings import Scoring
from zserver.sites import SITES


def simulated(seconds, excess):
    return takewhile(lambda chunk: chunk.times_s[0] < seconds, simulate(excess=excess))


def theta_peak(page):
    return page.locator("figure", has_text="Theta").locator(".peak")


def write_recording(path):
    """A simulated minute, without a rate, in which P4 has a theta excess from 30 s on."""
    samples_uv = np.concatenate([chunk.samples_uv for chunk in simulated(60, excess=0)])
    times_s = np.arange(len(samples_uv)) / RATE_HZ
    samples_uv[:, SITES.index("P4")] += 35 * np.sin(2 * np.pi * 6 * times_s) * (times_s > 30)
    np.savetxt(path, samples_uv, "%.2f", ",", header=",".join(SITES), comments="")
    return path


def test_the_maps_follow_the_cursor_through_an_uploaded_recording(serve, page, watched, tmp_path):
    page.goto(serve().url + "/#/film")
    page.get_by_label("Add a recording").set_input_files(write_recording(tmp_path / "rest.csv"))
    page.get_by_label("Age in years").fill("30")
    page.get_by_label("Eyes").select_option("closed")
    watched.excuse("status of 400")
    page.get_by_role("button", name="Open rest.csv").click()
    expect(page.get_by_role("alert")).to_contain_text("how many samples a second")
    # The refusal has unfolded the setting that mends it.
    page.get_by_label("Samples a second").fill(str(RATE_HZ))
    page.get_by_role("button", name="Open rest.csv").click()

    cursor, excess = page.get_by_label("Time", exact=True), re.compile(r"P4 \+([3-9]|2\.[5-9])")
    cursor.fill("50")
    expect(theta_peak(page)).to_have_text(excess)
    cursor.fill("20")
    expect(theta_peak(page)).to_have_text(re.compile(r"[+−][01]\.\d"))
    cursor.press("Home")
    expect(theta_peak(page)).to_have_text("–")

    cursor.fill("29")
    page.get_by_label("Speed").select_option("4")
    page.get_by_role("button", name="Play", exact=True).click()
    expect(theta_peak(page)).to_have_text(excess)
    page.get_by_role("button", name="Pause").click()
    page.get_by_label("Maps: measure").select_option("asymmetry")
    expect(theta_peak(page)).to_have_text(re.compile("P4"))

    page.get_by_role("button", name="Open another").click()
    page.get_by_role("button", name="Delete the uploaded copy").click()
    expect(page.get_by_text("rest.csv")).to_have_count(0)


def test_a_past_session_opens_at_its_marks_and_names_stay_text(serve, page, tmp_path):
    store = Store(tmp_path / "data")
    person = store.add_person("<b>Ada")["id"]
    session = Session(store, person, SITES, RATE_HZ, Scoring(age=30, eyes="closed"), Protocol())
    session.start()
    for chunk in simulated(30, excess=1):
        if chunk.times_s[0] == 14:
            session.marker("<i>Drowsy")
        session.process(chunk)
    session.stop()
    session.wait()

    page.goto(f"{serve().url}/#/film?session={session.id}")
    expect(page.get_by_role("heading", level=1)).to_have_text("<b>Ada")
    page.get_by_label("Go to a mark").select_option(label="0:14 <i>Drowsy")
    expect(page.get_by_text("0:14 / 0:30")).to_be_visible()
    expect(theta_peak(page)).to_have_text(re.compile(r"[CP]4 \+"))
