"""Getting more norms, and a child who is then offered them."""

from playwright.sync_api import expect

from tests import live
from tests.families import write_family
from tests.openneuro import MockOpenNeuro, write_sets


def test_from_an_age_that_is_not_covered_through_a_download_to_measured_norms(
    serve, page, tmp_path, monkeypatch, processes
):
    mock = processes.enter_context(
        MockOpenNeuro(write_sets(tmp_path / "sets", {"ds003775": [30]}, seconds=1))
    )
    # The download gets halfway. Fitting a family takes too long for this test, and tests/fetch has that.
    recording = "sub-001_ses-t1_task-resteyesc_eeg.edf"
    mock.faults[recording] = ["hold"]
    monkeypatch.setenv("ZSERVER_OPENNEURO_URL", mock.url)
    for name in ("XDG_CACHE_HOME", "WIN_PD_OVERRIDE_LOCAL_APPDATA"):
        monkeypatch.setenv(name, str(tmp_path / "cache"))
    server = serve()
    server.call("PUT", "/v1/person", {"person_id": server.call("POST", "/v1/people", {"name": "Kim"})["id"]})

    def press(name):
        page.get_by_role("button", name=name).press("Enter")

    def set_up_child():
        page.goto(server.url + "/#/setup?step=person")
        page.get_by_label("Age in years").fill("8")
        page.get_by_label("Eyes").select_option("closed")

    set_up_child()
    page.get_by_role("link", name="Get more norms").press("Enter")
    expect(page.get_by_role("status")).to_contain_text("CC BY-SA 4.0")
    for study in ("Healthy Brain Network", "Dortmund"):
        page.get_by_label(study).uncheck()
    expect(page.get_by_role("status")).to_contain_text("3.5 GB from OpenNeuro")
    assert not mock.requests
    press("Download")
    live.until(lambda: (recording, 0) in mock.requests, "the download")
    page.reload()
    expect(page.get_by_text("Step 2 of 3")).to_be_visible()
    assert server.http.post("/v1/fetch", json={}).json()["code"] == "busy"
    press("Stop")
    expect(page.get_by_role("button", name="Resume the download")).to_be_visible()
    expect(page.get_by_label("Dortmund")).not_to_be_checked()

    write_family(tmp_path / "data" / "norms" / "Children.npz")
    refusal = server.http.put("/v1/scoring", json={"age": 8, "eyes": "closed"}).json()
    assert refusal["code"] == "age-not-covered" and "'Children'" in refusal["detail"]
    told = server.call("POST", "/v1/scoring/preview", {"age": 8, "eyes": "closed", "extrapolate": True})
    assert (told["coverage"]["status"], told["better_norms"]["name"]) == ("extrapolated", "Children")
    set_up_child()
    expect(page.get_by_text("22 people aged 7 to 9.1. Compared with “Children”")).to_be_visible()
    page.get_by_label("Unknown amplifier").check()
    press("Use these norms")
    scoring = server.wait_for(lambda status: status["scoring"])["scoring"]
    assert (scoring["norms"], scoring["remove_gain"]) == ("Children", True)

    # Norms that are in force stay, and the better ones are one press away.
    server.call("PUT", "/v1/scoring?person_id=1", {"age": 8, "eyes": "closed", "extrapolate": True})
    page.goto(server.url + "/#/setup?step=start")
    plan = page.get_by_role("region", name="Start")
    basis = page.get_by_text("These norms were not measured at this age.")
    expect(basis).to_contain_text("modelled")
    expect(plan.get_by_text("“Children” covers this person better.")).to_be_visible()
    assert server.call("GET", "/v1/status")["scoring"]["norms"] is None
    press("Use the better norms")
    server.wait_for(lambda status: status["scoring"]["norms"] == "Children")
    expect(basis).to_have_count(0)
