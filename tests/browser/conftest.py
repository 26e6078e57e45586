from contextlib import ExitStack

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.browser.harness import LAPTOP, Player, Server, Watched, find_browser, launch
from tests.browser.staged import serve_files

# Generous, because it is only ever reached by a failure.
PATIENCE_MS = 60_000
expect.set_options(timeout=PATIENCE_MS)


# Not for the whole session: Playwright's event loop would keep later tests from running their own.
@pytest.fixture(scope="module")
def browser():
    if find_browser() is None:
        pytest.skip("Chromium is not on PATH; install it, or set ZSERVER_BROWSER to a Chromium or Chrome")
    with sync_playwright() as playwright:
        browser = launch(playwright, "--auto-select-tab-capture-source-by-title=A film")
        yield browser
        browser.close()


@pytest.fixture
def watched(browser):
    """Opens pages, and fails the test if one logs an error or asks anything of another host."""
    watched = Watched(browser.new_context(viewport=LAPTOP))
    watched.context.set_default_timeout(PATIENCE_MS)
    yield watched
    watched.context.close()
    assert watched.complaints() == []


@pytest.fixture
def page(watched):
    return watched.context.new_page()


@pytest.fixture
def run(page):
    """Evaluates a function of (a module under clients/web, an argument), with no server."""
    serve_files(page)
    page.goto("http://127.0.0.1/blank")

    def evaluate(module, function, argument=None):
        return page.evaluate(
            f"async (given) => ({function})(await import('/clients/web/{module}'), given)", argument
        )

    return evaluate


@pytest.fixture
def processes():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def serve(tmp_path, processes):
    """Starts `zserver serve` with these options, on a free port and an empty data folder."""

    def start(*options, command="serve"):
        server = Server(tmp_path / "data", *options, command=command)
        processes.callback(server.kill)
        return server.start()

    return start


@pytest.fixture
def play(processes):
    """Sends a recording round and round as an LSL stream, by default with a name of its own."""

    def start(path, name=None):
        player = Player(path, name)
        processes.callback(player.kill)
        return player.start()

    return start
