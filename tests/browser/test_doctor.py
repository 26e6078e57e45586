from playwright.sync_api import expect

from tests.browser.staged import serve_files
from zserver.doctor.findings import Finding, describe


def test_the_page_shows_each_remedy_and_saves_the_report(page):
    result = describe(
        [("LSL", Finding("ok", "It loads.")), ("Speed", Finding("problem", "Slow.", "Plug in."))]
    )
    serve_files(page)
    page.route("**/v1/doctor", lambda route: route.fulfill(json=result))
    page.goto("http://127.0.0.1/blank")
    page.evaluate("async () => (await import('/clients/web/console/doctor.js')).mount(document.body)")
    expect(page.get_by_role("alert")).to_have_text("1 problem and 0 warnings.")
    expect(page.get_by_role("row", name="Speed")).to_contain_text("What to do: Plug in.")
    with page.expect_download() as download:
        page.get_by_role("button", name="Save the report").click()
    assert download.value.path().read_text(encoding="utf-8") == result["report"]
