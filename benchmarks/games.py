"""Plays each game through a session, saves strips of screenshots, and times the drawing of every mode.

    python -m benchmarks.games --out FOLDER [--recording EEG.edf --age 24 --eyes open] [--minutes 1]

Without a recording the simulated trainee learns, against a fixed threshold, so the first round is poor and
the last is good. With one, the protocol is guided, and theta is added at P4: more than the baseline's in the
first round, and less in the second.
"""

import argparse
import json
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from matplotlib.image import imsave
from playwright.sync_api import Browser, Page, sync_playwright

import zserver
from benchmarks.live_view import FRAME_BUDGET_MS, TIME_FRAMES
from tests import live
from tests.browser.harness import LAPTOP, Server, launch
from tests.browser.looking import pixels
from zserver.acquisition import lsl
from zserver.bench import deviation
from zserver.scores import Score

GAMES = ("Flight", "Race", "Garden")
DRAWN = ("calm", "flight", "race", "garden", "plain")
SMALL = {"width": 480, "height": 270}
SHOTS, REST_S, TIMING_S = 4, 6, 30
BASELINE_S, SETTLING_S = 40, 6
#: The added theta in the baseline and the two rounds, as shares of the contingency benchmark's.
USUAL, POOR, GOOD = 0.8, 1.4, 0.3


def write_spoiled(path: Path, recording: Path, round_s: float) -> None:
    source = zserver.open_recording(recording)
    samples_uv = np.concatenate([chunk.samples_uv for chunk in source.chunks(seconds=10)])
    theta = Score.parse(deviation.USUAL), (4, 8), False, np.random.default_rng(0)
    added_uv = deviation.deviation_uv(samples_uv, source.channels, source.rate_hz, *theta)
    # Each change takes a few seconds, and comes while there is no round.
    poor_from_s = SETTLING_S + BASELINE_S
    changes_s = [poor_from_s - 3, poor_from_s, poor_from_s + round_s, poor_from_s + round_s + 3]
    sizes = np.interp(np.arange(len(added_uv)) / source.rate_hz, changes_s, [USUAL, POOR, POOR, GOOD])
    samples_uv += added_uv * sizes[:, None]
    header = f"% Sample Rate = {source.rate_hz:g} Hz\n" + ",".join(source.channels)
    np.savetxt(path, samples_uv, "%.2f", ",", header=header, comments="")


def moments(server: Server, round_s: float, rounds: int) -> Iterator[bool]:
    """Whether a screenshot is due now: SHOTS times in the first round and the last, and after each."""
    for number in (1, rounds):
        for at_s in (np.arange(SHOTS) + 0.9) * round_s / SHOTS:
            while (now := server.call("GET", "/v1/status")["session"])["round"] < number or (
                now["phase"] == "round" and now["elapsed_s"] < at_s
            ):
                yield False
            yield True
        server.wait_for(lambda status: status["session"]["phase"] != "round")
        yield from [False] * 8
        yield True


def play(browser: Browser, server: Server, plan: dict, out: Path) -> list[dict]:
    pages: dict[str, Page] = {}
    for game in GAMES:
        page = pages[game] = browser.new_page(viewport=SMALL)
        page.goto(f"{server.url}/display")
        page.get_by_role("button", name=game).click()
    person = server.call("POST", "/v1/people", {"name": "Benchmark"})
    server.call("POST", "/v1/session", {"person_id": person["id"], "rest_s": REST_S, **plan})
    shots = {game: [] for game in GAMES}
    for is_due in moments(server, plan["round_s"], plan["rounds"]):
        for game, page in pages.items():
            if is_due:
                shots[game].append(pixels(page))
            else:
                page.wait_for_timeout(60)
    for game, page in pages.items():
        columns = np.vstack(shots[game][: SHOTS + 1]), np.vstack(shots[game][SHOTS + 1 :])
        imsave(out / f"{game.lower()}.png", np.hstack(columns))
        page.close()
    game = server.call("GET", "/v1/status")["display"]["game"]
    return [*game["earlier"], {name: game[name] for name in ("earned_s", "rings")}]


def time_frames(browser: Browser, server: Server) -> dict[str, dict[str, float]]:
    """In one long round that is nearly always rewarded, so that the garden has filled by its turn."""
    server.call("PUT", "/v1/protocol", {"select": [deviation.USUAL], "method": "percent", "threshold": 20})
    server.call("POST", "/v1/session", {"person_id": server.call("GET", "/v1/people")[0]["id"]})
    page, times = browser.new_page(viewport=LAPTOP), {}
    page.add_init_script(TIME_FRAMES)
    page.goto(f"{server.url}/display")
    for mode in sorted(DRAWN, key="garden".__eq__):
        server.call("PUT", "/v1/display", {"mode": mode})
        page.wait_for_timeout(2000)
        page.evaluate("frameTimes.length = 0")
        page.wait_for_timeout(1000 * TIMING_S)
        times_ms = page.evaluate("frameTimes")
        times[mode] = {f"p{q}": round(np.percentile(times_ms, q), 1) for q in (50, 95, 99)}
        times[mode]["frames_per_s"] = round(len(times_ms) / TIMING_S)
    return times


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--out", type=Path, required=True, help="The folder for the strips.")
    parser.add_argument("--recording", type=Path)
    parser.add_argument("--age", default=24)
    parser.add_argument("--eyes", default="open")
    parser.add_argument("--minutes", type=float, default=1, help="The length of a round.")
    options = parser.parse_args()
    lsl.confine_to_loopback()
    options.out.mkdir(parents=True, exist_ok=True)
    round_s = 60 * options.minutes
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        browser = stack.enter_context(launch(stack.enter_context(sync_playwright())))
        if options.recording:
            write_spoiled(folder / "eeg.csv", options.recording, round_s)
            stream = stack.enter_context(live.play(folder / "eeg.csv"))
            server = Server(folder / "data", "--stream", stream, "--age", options.age, "--eyes", options.eyes)
            protocol = {"version": 2, "method": "guided", "select": ["abs_power/*/P4", "abs_power/*/C4"]}
            plan = {"baseline_s": BASELINE_S, "rounds": 2, "round_s": round_s}
        else:
            server = Server(folder / "data", "--no-browser", command="demo")
            protocol = {
                "version": 2,
                "rule": [{"select": [deviation.USUAL], "direction": "down", "threshold": 1}],
            }
            plan = {"rounds": 7, "round_s": round_s}
        stack.callback(server.kill)
        server.start().wait_for("scoring")
        server.call("PUT", "/v1/protocol", protocol)
        result = {"rounds": play(browser, server, plan, options.out)}
        if not options.recording:
            result["draw_ms"] = time_frames(browser, server)
    print(json.dumps(result))
    if any(times["p95"] > FRAME_BUDGET_MS for times in result.get("draw_ms", {}).values()):
        sys.exit(f"Over budget: {FRAME_BUDGET_MS} ms a frame at p95.")


if __name__ == "__main__":
    main()
