"""What the maps and the trainee's display show, judged by their pixels."""

import json
import re

import edfio
import numpy as np
import pytest
from playwright.sync_api import expect

from tests import live
from tests.browser.harness import TABLET
from tests.browser.looking import check_usable, luminance, pixels

SMALL = {"width": 640, "height": 420}
ALWAYS = {"select": ["abs_power/theta/P4"], "method": "all-or-none", "threshold": 20}
NEVER = ALWAYS | {"threshold": 0.5}

# A second of white video, made in the page.
WHITE_VIDEO = """async () => {
  const canvas = Object.assign(document.createElement("canvas"), {width: 64, height: 42});
  const recorder = new MediaRecorder(canvas.captureStream(), {mimeType: "video/webm"});
  const recorded = new Promise((resolve) => (recorder.ondataavailable = ({data}) => resolve(data)));
  recorder.start();
  for (let frame = 0; frame < 20; frame++) {
    Object.assign(canvas.getContext("2d"), {fillStyle: "#fff"}).fillRect(0, 0, 64, 42);
    await new Promise((resolve) => setTimeout(resolve, 50));
  }
  recorder.stop();
  return [...new Uint8Array(await (await recorded).arrayBuffer())];
}"""


@pytest.fixture
def stream(resting_edf, tmp_path, play):
    """Resting EEG with a 6 Hz rhythm added at P4."""
    recording = edfio.read_edf(resting_edf)
    (signal,) = (signal for signal in recording.signals if "P4" in signal.label)
    time_s = np.arange(len(signal.data)) / signal.sampling_frequency
    # It wanders, as a brain's does; a steady one would be reported as interference.
    signal.update_data(signal.data + 30 * np.sin(2 * np.pi * 6 * time_s + 3 * np.sin(2 * np.pi * time_s / 3)))
    recording.write(tmp_path / "theta.edf")
    return play(tmp_path / "theta.edf")


@pytest.fixture
def scoring(stream):
    return "--stream", stream.name, "--age", 21, "--eyes", "closed"


def open_display(watched, address):
    display = watched.context.new_page()
    display.set_viewport_size(SMALL)
    display.goto(address)
    return display


def expect_neutral(display, words):
    expect(display.get_by_role("status")).to_contain_text(words)
    expect(display.get_by_role("status")).to_have_css("opacity", "1")


def expect_feedback(display):
    expect(display.get_by_role("status")).to_have_css("opacity", "0")


def test_a_theta_excess_at_p4_is_red_at_the_right_rear_and_the_display_follows_the_reward(
    serve, scoring, page, watched
):
    server = serve(*scoring)
    page.goto(server.url)
    page.get_by_label("Averaging of the maps").select_option("4")
    expect(page.locator("figure", has_text="Theta").first).to_contain_text(re.compile(r"P4 \+[2-9]"))
    page.wait_for_timeout(3000)

    def redness(band):
        image = pixels(page.get_by_role("img", name=f"{band} absolute power map", exact=True))
        return image[..., 0] - image[..., 2] - image[..., 1]

    theta = redness("Theta")
    rows, columns = np.nonzero(theta > theta.max() - 0.1)
    # From the vertex in scalp radii, P4 lies 0.35 to the right and 0.41 to the rear.
    right, rear = 2 * columns.mean() / theta.shape[1] - 1, 2 * rows.mean() / theta.shape[0] - 1
    assert (right, rear) == pytest.approx((0.35, 0.41), abs=0.15)
    spot, mirrored = (
        (round(rows.mean()) + 4, round(columns.mean())),
        (round(rows.mean()) + 4, -round(columns.mean())),
    )
    assert theta[spot] > max(theta[mirrored], redness("Beta")[spot]) + 0.4

    server.call("PUT", "/v1/protocol", NEVER)
    expect(page.locator("#reward")).to_contain_text("Too few scores are inside")
    page.close()
    display = open_display(watched, f"{server.url}/display")
    expect_feedback(display)
    check_usable(display)
    stage = display.locator("#stage")

    def brightens(factor):
        server.call("PUT", "/v1/protocol", NEVER)
        display.wait_for_timeout(2500)
        dim = luminance(stage)
        server.call("PUT", "/v1/protocol", ALWAYS)
        live.until(lambda: luminance(stage) > factor * dim, "the display to brighten")

    brightens(1.5)
    display.get_by_role("button", name="Race").press("Enter")
    expect(display.locator("#points")).to_have_text(re.compile("[1-9].* metre"))
    points = display.locator("#points").inner_text()
    expect(display.locator("#points")).not_to_have_text(points)
    display.get_by_role("button", name="Video or music").press("Enter")
    video = {"name": "white.webm", "mimeType": "video/webm", "buffer": bytes(display.evaluate(WHITE_VIDEO))}
    display.locator("input[type=file]").set_input_files(video)
    brightens(8)


def test_a_killed_stream_and_a_killed_server_are_shown_and_survived(serve, stream, scoring, page, watched):
    server = serve(*scoring, "--protocol", "posterior-power")
    page.goto(server.url)
    display = open_display(watched, f"{server.url}/display")
    theta = page.locator("figure", has_text="Theta").first

    def expect_working():
        expect(theta).to_contain_text("P4 +")
        expect(page.locator("#reward")).to_contain_text(re.compile("Reward (on|off)"))
        expect(page.get_by_role("alert")).to_have_count(0)
        expect_feedback(display)

    def expect_stopped(in_header, on_display):
        expect(page.locator("#signal")).to_contain_text(in_header)
        expect(page.get_by_role("alert")).to_be_visible()
        expect(page.locator("#reward")).to_contain_text("Reward withheld")
        expect(theta.locator(".peak")).to_have_text("–")
        expect_neutral(display, on_display)

    expect_working()
    stream.kill()
    expect_stopped("No signal", "Waiting for the EEG signal")
    stream.start()
    expect_working()

    # Which of these a request meets depends on how far it had come when the server died.
    watched.excuse("ERR_CONNECTION_RE(FUSED|SET)|ERR_SOCKET_NOT_CONNECTED|WebSocket connection to")
    server.kill()
    expect_stopped("No server", "No connection to the server")
    server.start()
    expect_working()


def test_a_tablet_gets_feedback_with_its_own_token_and_nothing_personal(
    serve, scoring, page, watched, tmp_path
):
    server = serve(*scoring, "--require-token", "--person", "Ada Lovelace")
    tokens = json.loads((tmp_path / "data" / "tokens.json").read_text(encoding="utf-8"))
    watched.excuse("status of 40[13]|WebSocket connection to")
    page.goto(server.url)
    page.get_by_label("Access token").fill(tokens["control"])
    page.keyboard.press("Enter")
    expect(page.get_by_role("region", name="Session")).to_contain_text("Ada Lovelace")
    assert tokens["control"] not in page.url
    page.get_by_role("button", name="Display").click()
    link = page.get_by_role("link", name="Open the display").get_attribute("href")
    assert link == f"/display#token={tokens['display']}"
    page.close()

    display = watched.context.new_page()
    display.set_viewport_size(TABLET)
    received = []
    display.on("websocket", lambda socket: socket.on("framereceived", lambda data: received.append(data)))
    display.goto(f"{server.url}/display")
    expect_neutral(display, "This display needs its link")
    display.goto(server.url + link)
    expect_feedback(display)
    display.goto(f"{server.url}/display")
    expect(display.locator("#round")).to_contain_text("Round 1")
    texts = "".join(message for message in received if isinstance(message, str))
    assert '"status"' in texts
    assert "Ada" not in texts + display.content()


def test_the_demo_opens_on_live_maps_and_a_reward_labelled_simulated(serve, page):
    page.goto(serve("--no-browser", command="demo").url)
    expect(page.get_by_text("Simulated EEG", exact=True)).to_be_visible()
    expect(page.locator("figure", has_text="Alpha").first).to_contain_text(re.compile(r"[+−]\d\.\d"))
    expect(page.locator("#reward")).to_contain_text("Reward on")
