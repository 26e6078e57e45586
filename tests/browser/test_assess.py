from itertools import islice

import numpy as np
from playwright.sync_api import expect

from tests import live
from zserver.acquisition.simulator import RATE_HZ, simulate
from zserver.sites import SITES


def test_a_recording_is_assessed_trained_from_and_compared(serve, page, tmp_path):
    server = serve()

    def assess(name, theta_uv):
        samples_uv = np.concatenate([chunk.samples_uv for chunk in islice(simulate(theta_uv, excess=0), 70)])
        time_s = np.arange(len(samples_uv)) / RATE_HZ
        samples_uv[:, SITES.index("P4")] += theta_uv * np.sin(2 * np.pi * 6 * time_s + 2 * np.sin(2 * time_s))
        np.savetxt(
            tmp_path / name,
            np.c_[time_s, samples_uv],
            "%.5f",
            ",",
            header=",".join(("time", *SITES)),
            comments="",
        )
        page.goto(server.url + "/#/assess")
        page.get_by_label("Add a recording").set_input_files(tmp_path / name)
        page.get_by_label("Age in years").fill("20")
        page.get_by_label("Eyes").select_option("closed")
        page.get_by_role("button", name=f"Open {name}").click()
        expect(page.get_by_text("chosen automatically")).to_be_visible()

    assess("before.csv", 25)
    page.get_by_role("button", name="Clear").click()
    page.get_by_label("Dragging over the traces").select_option("keep")
    page.get_by_label("Or from (s)").fill("2")
    page.get_by_label("To (s)").fill("68")
    page.get_by_role("button", name="Apply").click()
    page.get_by_label("Dragging over the traces").select_option("cut")
    box = page.get_by_role("img", name="traces").bounding_box()
    page.mouse.move(box["x"] + box["width"] * 6 / 15, box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] * 9 / 15, box["y"] + 50)
    page.mouse.up()
    expect(page.get_by_text("1:03 of 1:10 chosen.")).to_be_visible()
    page.get_by_role("button", name="Make the report").click()
    expect(page.get_by_role("heading", name="before")).to_be_visible()
    expect(page.get_by_text("1:03 of 1:10 was analysed")).to_be_visible()
    with page.expect_download() as report:
        page.get_by_role("button", name="Save the report").click()
    assert b"abs_power/theta/P4" in report.value.path().read_bytes()
    page.get_by_role("button", name="Use this protocol").click()
    page.wait_for_url("**/#/setup*")
    assert "abs_power/theta/P4" in page.request.get(server.url + "/v1/protocol").json()["select"]

    with live.amplifier(name := live.unique_name()):
        server.call("PUT", "/v1/stream", {"name": name})
        server.call("PUT", "/v1/scoring", {"age": 20, "eyes": "closed"})
        server.call("PUT", "/v1/protocol", {"select": ["abs_power/alpha/Cz"]})
        live.until(lambda: server.call("GET", "/v1/status")["state"] == "scoring")
        server.call(
            "POST", "/v1/session", {"person_id": server.call("POST", "/v1/people", {"name": "Bo"})["id"]}
        )
        page.go_back()
        page.reload()
        page.get_by_role("button", name="Use this protocol").click()
        expect(page.get_by_role("dialog")).to_contain_text("Bo is training now")
        assert server.call("GET", "/v1/protocol")["select"] == ["abs_power/alpha/Cz"]
        page.keyboard.press("Escape")
        server.call("POST", "/v1/session/stop")

    assess("after.csv", 0)
    page.get_by_role("button", name="Make the report").click()
    expect(page.get_by_role("heading", name="after.csv")).to_be_visible()
    page.get_by_role("link", name="All assessments").click()
    page.get_by_role("button", name="Compare", exact=True).click()
    expect(page.get_by_role("row").filter(has_text="P4 theta").first).to_be_visible()
