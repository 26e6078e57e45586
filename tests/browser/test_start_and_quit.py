import contextlib
import re

from playwright.sync_api import expect

from tests import live
from zserver.server.instance import published_link
from zserver.server.listening import Address, listen
from zserver.server.progress_page import ProgressPage
from zserver.sessions.store import Store


def test_the_progress_page_follows_the_steps_and_keeps_a_failure(page, tmp_path):
    with (
        listen(Address("127.0.0.1", 0)) as listener,
        contextlib.closing(ProgressPage(listener, ["One", "Two", "Three"], tmp_path / "log.txt")) as progress,
    ):
        page.goto(f"http://127.0.0.1:{listener.getsockname()[1]}/")
        expect(page.locator("li.now")).to_have_text("One")
        progress.begin("Two")
        expect(page.locator("li.done")).to_have_text("One")
        progress.fail("<b>No room</b> on the disk.", live.PATIENCE_S)
    expect(page.get_by_role("alert")).to_have_text("<b>No room</b> on the disk.")
    expect(page.locator("li.failed")).to_have_text("Two")
    expect(page.get_by_text("log.txt")).to_be_visible()


def test_start_leads_to_the_console_and_quit_saves_the_session(page, watched, tmp_path):
    # A request may meet the moment at which the port changes hands, or at which the server goes.
    watched.excuse("ERR_CONNECTION_|ERR_EMPTY_RESPONSE")
    with (
        live.running("start", "--port", 0, "--no-browser", "--data-dir", tmp_path) as process,
        live.amplifier(live.unique_name()) as name,
    ):
        link = live.until(lambda: published_link(tmp_path))
        page.goto(link)
        quit_button = page.get_by_role("button", name="Quit", exact=True)
        expect(quit_button).to_be_visible(timeout=3000 * live.PATIENCE_S)

        def call(method, path, body=None):
            return page.request.fetch(f"{link}v1{path}", method=method, data=body).json()

        call("PUT", "/stream", {"name": name})
        call("PUT", "/scoring", {"age": 23, "eyes": "closed"})
        live.until(lambda: call("GET", "/status")["state"] == "scoring")
        call("POST", "/session", {"person_id": call("POST", "/people", {"name": "Ada"})["id"]})
        quit_button.click()
        expect(page.get_by_role("dialog")).to_contain_text("A session is running")
        page.get_by_role("dialog").get_by_role("button", name="Close").click()
        seconds = live.until(lambda: call("GET", "/sessions")[0]["seconds"])
        assert call("GET", "/status")["session"]["phase"] != "finished"

        quit_button.click()
        page.get_by_role("button", name="Save and quit").click()
        expect(page.get_by_role("status")).to_contain_text(re.compile("zserver has stopped.*start again"))
        (session,) = Store(tmp_path).sessions()
        assert session["state"] == "finished" and session["seconds"] >= seconds
        assert process.wait(live.PATIENCE_S) == 0
    assert published_link(tmp_path) is None
