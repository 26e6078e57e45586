"""An amplifier that leaves out its reference, from the console's first hint to scores."""

import numpy as np
from playwright.sync_api import expect

from tests.browser.looking import check_usable
from tests.simulated import simulated_uv
from zserver.sites import SITES


def test_an_absent_reference_is_stated_and_the_refusal_leads_to_a_montage(
    serve, play, page, watched, tmp_path
):
    samples_uv, pz = simulated_uv(20, 128), SITES.index("Pz")
    header = "Sample rate = 128\n" + ",".join(site for site in SITES if site != "Pz")
    against_pz_uv = np.delete(samples_uv - samples_uv[:, [pz]], pz, axis=1)
    np.savetxt(tmp_path / "simulated.csv", against_pz_uv, "%.3f", ",", header=header, comments="")
    stream, server = play(tmp_path / "simulated.csv"), serve()
    server.call("PUT", "/v1/person", {"person_id": server.call("POST", "/v1/people", {"name": "Kim"})["id"]})
    page.goto(f"{server.url}/#/setup")

    page.get_by_role("button", name=stream.name).press("Enter")
    expect(page.get_by_text("set “Reference” to Pz")).to_be_visible()
    page.get_by_label("Reference").select_option("Pz")
    expect(page.get_by_text("19 EEG channels at 128 Hz. Reference: Pz, as chosen")).to_be_visible()
    check_usable(page)

    for label in ("Check the signal", "Choose the person"):
        page.get_by_role("button", name=label).press("Enter")
    page.get_by_label("Age in years").fill("20")
    page.get_by_label("Eyes").first.select_option("closed")
    watched.excuse("status of 400")
    page.get_by_role("button", name="Use these norms").press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("Set “Montage” to average")
    page.get_by_label("Montage").first.select_option("average")
    page.get_by_role("button", name="Use these norms").press("Enter")
    assert server.wait_for("scoring")["scoring"]["montage"] == "average"
