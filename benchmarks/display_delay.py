"""From the onset of an alpha burst to the changed pixel and the changed sound, in a real browser.

    python -m benchmarks.display_delay [--bursts 30]

Simulated EEG goes sample by sample over LSL to `zserver serve`, and from there to the flight game in
headless Chromium without a GPU. Both ends read the same clock, this computer's.
"""

import argparse
import json
import sys
import tempfile
import time
from contextlib import ExitStack

import numpy as np
from playwright.sync_api import Browser, sync_playwright

from tests import live
from tests.browser.harness import LAPTOP, Server, launch
from zserver.acquisition import lsl
from zserver.acquisition.outlet import Outlet
from zserver.bands import RATE_HZ
from zserver.bench.common import SCORING, percentiles, simulated_eeg
from zserver.bench.onset import BURST_UV, SCORE, SITE
from zserver.sites import SITES

BUDGET_MS = 200
#: The filter and the reward window. The first is held to the budget, and the last is the default for limits.
SETTINGS = (("low-delay", 0.0625), ("low-delay", 0.0), ("butterworth", 0.25))
WARM_UP_S, BURST_S, SPACING_S = 12, 1, 4

# The pixel has changed once the flyer's streamer shows. It counts as shown when the next picture begins.
# The sound has changed once it reaches half its loudness, at the time that the browser gives for its output.
WATCH = """
const seen = (window.seen = {pixel: [], sound: []});
const wallClock = (ms) => (performance.timeOrigin + ms) / 1000;
const request = requestAnimationFrame;
let [wasUp, hasRisen] = [true, false];
window.requestAnimationFrame = (paint) => request((now) => {
  if (hasRisen) seen.pixel.push(wallClock(performance.now()));
  paint(now);
  // The streamer has a green that is nowhere else. It reaches this far when the climb is nearly done.
  const canvas = document.querySelector("#stage canvas");
  const x = Math.round(0.36 * canvas.width - 0.11 * canvas.height);
  const column = canvas.getContext("2d").getImageData(x, 0, 1, canvas.height).data;
  const isUp = column.some((_, i) => i % 4 === 0 && column[i] === 0x7e && column[i + 1] === 0xe0);
  [hasRisen, wasUp] = [isUp && !wasUp, isUp];
});
const connect = AudioNode.prototype.connect;
let tap;
AudioNode.prototype.connect = function (to) {
  if (to instanceof AudioDestinationNode) connect.call(this, (tap ??= listen(this.context)));
  return connect.call(this, to);
};
const LISTENER = `registerProcessor("listener", class extends AudioWorkletProcessor {
  loudAt_s = 0;
  process([[samples]]) {
    const first = samples?.findIndex((sample) => Math.abs(sample) > 0.1) ?? -1;
    if (first < 0) return true;
    if (currentTime - this.loudAt_s > 1) this.port.postMessage(currentTime + first / sampleRate);
    this.loudAt_s = currentTime;
    return true;
  }
});`;
function listen(context) {
  const input = new GainNode(context);
  const script = URL.createObjectURL(new Blob([LISTENER], {type: "text/javascript"}));
  context.audioWorklet.addModule(script).then(() => {
    const listener = new AudioWorkletNode(context, "listener", {numberOfOutputs: 0});
    listener.port.onmessage = ({data: at_s}) => {
      const {contextTime, performanceTime} = context.getOutputTimestamp();
      seen.sound.push(wallClock(performanceTime + 1000 * (at_s - contextTime)));
    };
    input.connect(listener);
  });
  return input;
}
"""


def send_bursts(outlet: Outlet, bursts: int) -> list[float]:
    """Returns the time of each burst's first sample."""
    eeg = simulated_eeg(WARM_UP_S + bursts * SPACING_S)
    # Uneven, so that the bursts meet every phase of the screen's and the sound's cycles.
    onsets = (WARM_UP_S + np.arange(bursts) * SPACING_S) * RATE_HZ + np.arange(bursts) * 37 % 64
    burst = BURST_UV * np.sin(2 * np.pi * 10 * np.arange(BURST_S * RATE_HZ) / RATE_HZ)
    for onset in onsets:
        eeg[onset : onset + len(burst), SITES.index(SITE)] += burst
    start_s, start_lsl_s = time.time(), lsl.clock()
    for row in range(len(eeg)):
        time.sleep(max(0, start_lsl_s + row / RATE_HZ - lsl.clock()))
        outlet.push(eeg[row : row + 1], np.array([start_lsl_s + row / RATE_HZ]))
    return (start_s + onsets / RATE_HZ).tolist()


def measure(browser: Browser, filter_name: str, window_s: float, bursts: int) -> dict:
    name = live.unique_name()
    with ExitStack() as stack:
        outlet = stack.enter_context(Outlet(name, SITES, RATE_HZ, reference="linked-ears"))
        options = "--stream", name, "--age", SCORING.age, "--eyes", SCORING.eyes, "--filter", filter_name
        server = Server(stack.enter_context(tempfile.TemporaryDirectory()), *options).start()
        stack.callback(server.kill)
        rule = {"select": [SCORE], "direction": "up", "threshold": 2}
        server.call("PUT", "/v1/protocol", {"version": 2, "rule": [rule], "window": window_s})
        server.call("PUT", "/v1/display", {"mode": "flight", "sound": "chord"})
        context = stack.enter_context(browser.new_context(viewport=LAPTOP, bypass_csp=True))
        page = context.new_page()
        page.add_init_script(WATCH)
        page.goto(f"{server.url}/display")
        page.get_by_role("button", name="Turn on the sound").click()
        onsets_s = send_bursts(outlet, bursts)
        seen = page.evaluate("seen")
    result: dict = {"filter": filter_name, "window_s": window_s}
    for sense, times_s in seen.items():
        delays_s = [min((t - onset for t in times_s if t > onset), default=np.inf) for onset in onsets_s]
        answered_ms = [1000 * delay for delay in delays_s if delay < BURST_S]
        result[sense] = {"answered": len(answered_ms)} | {
            k: round(v) for k, v in percentiles(answered_ms).items()
        }
    return result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--bursts", type=int, default=30)
    options = parser.parse_args()
    lsl.confine_to_loopback()
    with sync_playwright() as playwright, launch(playwright) as browser:
        results = [measure(browser, *setting, options.bursts) for setting in SETTINGS]
    print(json.dumps(results, indent=1))
    if max(results[0][sense]["p50"] for sense in ("pixel", "sound")) >= BUDGET_MS:
        sys.exit(f"Over the budget of {BUDGET_MS} ms.")


if __name__ == "__main__":
    main()
