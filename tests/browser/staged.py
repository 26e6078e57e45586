"""The real display page, with its server and its clock played by the test, one picture at a time."""

import base64

import numpy as np

from zserver.folders import shipped

PICTURES_PER_S = 60

_STAND_INS = """
const staged = (window.staged = {now: 0, sample: 0, paints: []});
performance.now = () => staged.now;
// Or a page that waits for the test would take the silence for a lost server.
window.setTimeout = () => 0;
window.requestAnimationFrame = (paint) => staged.paints.push(paint);
window.WebSocket = class { constructor() { staged.socket = this; } send() {} close() {} };
staged.send = (message) => staged.socket.onmessage({data: JSON.stringify(message)});
// Sends the samples of one picture, and has it painted.
staged.step = (reward) => {
  staged.now += 1000 / 60;
  while (staged.sample < 0.128 * staged.now)
    staged.send({type: "frame", sample: staged.sample++, valid: true, reward});
  for (const paint of staged.paints.splice(0)) paint(staged.now);
};
"""

_FILM = """(rewards) => {
  const canvas = document.querySelector("#stage canvas");
  const pictures = rewards.map((reward) => {
    staged.step(reward);
    return canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data;
  });
  const reader = new FileReader();
  reader.readAsDataURL(new Blob(pictures));
  return new Promise((resolve) => (reader.onload = () => resolve([reader.result, canvas.width])));
}"""

#: A round under way, as the server's status gives it.
GAME = {
    "elapsed_s": 60,
    "round_s": 180,
    "earned_s": 38,
    "rings": 20,
    "ring_every_s": 1.5,
    "best": None,
    "played": 0,
    "course_s": 16_000,
    "rival": "last-round",
    "rival_s": [38, 38.5, 39, 39.5, 40, 40.5],
    "earlier": [],
}
BARS = [{"shows": "rule", "band": "alpha", "direction": "up", "unit": "uV"}] * 6


def serve_files(page):
    """Answers the page's requests from the disk."""
    clients = shipped("clients")
    page.route(
        "**/clients/**", lambda route: route.fulfill(path=clients / route.request.url.split("/clients/")[1])
    )
    page.route("**/display", lambda route: route.fulfill(path=clients / "web" / "display.html"))
    page.route("**/blank", lambda route: route.fulfill(content_type="text/html", body="<title>Blank</title>"))


def reward(on):
    """The best feedback there is, or the worst."""
    rule = {"value": 20 * on, "threshold": 10, "met": bool(on)}
    return {"on": bool(on), "level": float(on), "rules": [rule] * len(BARS)}


def flicker(hz, seconds):
    """For each picture, whether the reward is on. At 0 Hz it always is."""
    return (np.arange(round(seconds * PICTURES_PER_S)) * 2 * hz // PICTURES_PER_S % 2 == 0).tolist()


class StagedDisplay:
    def __init__(self, page, width, height):
        self.page = page
        serve_files(page)
        page.add_init_script(_STAND_INS)
        page.set_viewport_size({"width": width, "height": height})
        page.goto("http://127.0.0.1/display")

    def show(self, mode, phase="round", round_number=1, **game):
        session = {"phase": phase, "paused": False, "round": round_number, "rounds": 3, "remaining_s": 9}
        game = GAME | game | {"sample": self.page.evaluate("staged.sample")}
        display = {"choice": {"mode": mode, "sound": "off"}, "bars": BARS, "game": game}
        status = {"type": "status", "state": "scoring", "session": session, "display": display}
        self.page.evaluate("(status) => staged.send(status)", status)
        self.run([False])
        # A new canvas learns its size only when the browser lays the page out.
        self.page.screenshot()
        self.run([False])

    def run(self, states):
        self.page.evaluate("(rewards) => rewards.forEach(staged.step)", [reward(on) for on in states])

    def film(self, states):
        """The canvas after each of these rewards: (pictures, rows, columns, red green blue), 0 to 255."""
        address, width = self.page.evaluate(_FILM, [reward(on) for on in states])
        data = np.frombuffer(base64.b64decode(address.partition(",")[2]), np.uint8)
        return data.reshape(len(states), -1, width, 4)[..., :3]
