"""What the practitioner and the trainee see of blinks."""

import numpy as np
from playwright.sync_api import expect

from tests import live
from tests.browser.looking import pixels
from tests.spoilers import BLINK, pulses
from zserver.bench.common import simulated_eeg
from zserver.sites import SITES

# Notes any message, and counts the frames that are withheld. A stall of the player, the server or the page
# rightly brings a message, so the count starts afresh once the display is back. If blinks themselves held up
# the frames, it would never be reached.
WATCH = """async () => {
  const {Feed} = await import("/clients/js/zserver.js");
  const {STALE_S} = await import("/clients/web/display/feedback.js");
  window.seen = {message: null, withheld: 0, valid: false};
  let [lastAt, watching] = [performance.now(), false];
  const feed = new Feed(location.origin);
  feed.subscribe({select: [], rate: 16});
  feed.on("frame", ({valid}) => {
    const isShown = document.body.dataset.neutral === "true";
    const message = isShown && document.getElementById("message").textContent;
    const stalled = performance.now() - lastAt > 1000 * STALE_S || message === "Waiting for the EEG signal…";
    lastAt = performance.now();
    watching = !stalled && (watching || (valid && !message));
    Object.assign(seen, {valid, withheld: watching ? seen.withheld + !valid : 0});
    if (watching) seen.message ||= message;
  });
}"""


def test_blinks_show_in_the_traces_or_hold_the_display_without_a_message(
    serve, play, page, watched, tmp_path
):
    eeg = simulated_eeg(80)
    eeg += pulses(eeg, np.arange(1, 80, 4), 150, BLINK)
    header = "% Sample Rate = 128 Hz\n" + ",".join(SITES)
    np.savetxt(tmp_path / "blinks.csv", eeg, "%.2f", ",", header=header, comments="")
    server = serve("--stream", play(tmp_path / "blinks.csv").name, "--age", 24, "--eyes", "open")
    server.call(
        "PUT", "/v1/protocol", {"select": ["abs_power/theta/Fz"], "method": "percent", "threshold": 20}
    )
    page.goto(server.url)
    expect(page.get_by_text("blink removed")).to_be_visible()

    def blue_pixels():
        image = pixels(page.get_by_role("img", name="seconds of EEG"))
        return (image[..., 2] - image[..., 0] > 0.2).sum()

    live.until(lambda: blue_pixels() > 200, "a blink to be drawn")
    page.goto(server.url + "/#/setup?step=person")
    step = page.get_by_role("region", name="Person")
    step.get_by_text("More settings").click()
    step.get_by_label("Blinks").select_option(label="Pause for them")
    step.get_by_role("button", name="Use these norms").click()
    server.wait_for(lambda status: status["scoring"]["artifacts"] == "withhold")

    page.goto(server.url + "/display")
    expect(page.locator("body")).to_have_attribute("data-neutral", "false")
    page.evaluate(WATCH)
    live.until(
        lambda: page.evaluate("seen.message || (seen.withheld > 20 && seen.valid)"), "a blink to come and go"
    )
    assert not page.evaluate("seen.message")
