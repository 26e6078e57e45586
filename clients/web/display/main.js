// The trainee's screen. It asks the server for feedback only, so no personal data ever reaches it.

import { Feed } from "../../js/zserver.js";
import { api, token } from "../lib/api.js";
import { button, clock, h, setText, show } from "../lib/dom.js";
import { count, phaseName } from "../lib/names.js";
import { Calm } from "./calm.js";
import { approach, neutralReason } from "./feedback.js";
import { Game } from "./game.js";
import { Media } from "./media.js";
import { Sound } from "./sound.js";

const FRAMES_PER_S = 64;
const IDLE_MS = 5000;
// The feedback resumes at once, but its message stays long enough to be read.
const MESSAGE_MS = 1200;

const byId = (id) => document.getElementById(id);
const modes = { Calm: new Calm(), Game: new Game(), "Video or music": new Media() };
const media = modes["Video or music"];
const reducedMotion = matchMedia("(prefers-reduced-motion: reduce)");
const link = { connected: false, refused: false, status: null, frame: null };
const shown = { level: 0, on: 0 };
let [mode, sound, audible] = [null, null, false];
let [arrivedAt, neutralAt, paintedAt, idleTimer] = [0, 0, 0, 0];
let lastValid = { at: -Infinity, level: 0 };

const since_s = (at) => (performance.now() - at) / 1000;
const whyNeutral = () => neutralReason(link, since_s(arrivedAt), since_s(lastValid.at));

/** During a brief artifact the level stays where it was, and nothing is rewarded. */
function target() {
  if (whyNeutral()) return { on: false, level: 0 };
  return link.frame.valid ? link.frame.reward : { on: false, level: lastValid.level };
}

function paint(now) {
  const step_s = (now - paintedAt) / 1000;
  paintedAt = now;
  const [reason, { on, level }] = [whyNeutral(), target()];
  shown.level = approach(shown.level, level, step_s);
  shown.on = approach(shown.on, Number(on), step_s);
  mode.draw({ ...shown, step_s: Math.min(step_s, 0.1), still: reducedMotion.matches });
  if (reason) {
    neutralAt = now;
    setText(byId("message"), reason);
  }
  document.body.dataset.neutral = now - neutralAt < MESSAGE_MS;
  if (link.frame)
    setText(byId("points"), mode === modes.Game ? count(Math.floor(link.frame.reward.points), "point") : "");
  requestAnimationFrame(paint);
}

// Sound follows the messages and not the painting, which stops while the window is hidden.
function hear() {
  const { on, level } = target();
  sound?.play(on, level, audible && mode !== media);
}

function connect() {
  const feed = new Feed(location.origin, { token, view: "display" });
  feed.subscribe({ select: [], rate: FRAMES_PER_S, encoding: "binary" });
  feed.on("frame", (frame) => {
    [link.frame, arrivedAt] = [frame, performance.now()];
    if (frame.valid) lastValid = { at: arrivedAt, level: frame.reward.level };
    hear();
  });
  feed.on("status", (status) => {
    Object.assign(link, { status, connected: true, refused: false });
    const { session } = status;
    const running = session && session.phase !== "finished";
    setText(
      byId("round"),
      running ? `${phaseName(session)} · ${clock(session.remaining_s ?? session.elapsed_s)}` : "",
    );
    byId("simulated").hidden = !status.simulated;
    hear();
  });
  feed.on("close", async () => {
    Object.assign(link, { connected: false, frame: null });
    setText(byId("round"), "");
    hear();
    // A WebSocket never says why it was refused. This route, which holds nothing personal, does.
    link.refused = await api.get("/options").then(
      () => false,
      (error) => error.status === 401,
    );
  });
}

/** Browsers allow sound only once someone has pressed something. */
async function startSound() {
  if (!sound) (sound = new Sound(new AudioContext({ latencyHint: "interactive" }))).adopt(media.video);
  await sound.context.resume();
}

function buildControls() {
  const picks = Object.keys(modes).map((name) => button(name, () => choose(name)));
  const file = h("input", { type: "file", accept: "video/*,audio/*", hidden: true });
  file.addEventListener("change", () => file.files[0] && media.open(file.files[0]));
  const browse = button("Choose a file", () => {
    file.click();
    return startSound();
  });
  const speaker = button("Sound", async () => {
    await startSound();
    audible = !audible;
    speaker.ariaPressed = String(audible);
  });
  speaker.ariaPressed = "false";
  const toggleScreen = () =>
    document.fullscreenElement ? document.exitFullscreen() : document.documentElement.requestFullscreen();

  function choose(name) {
    mode = modes[name];
    localStorage.setItem("display-mode", name);
    for (const pick of picks) pick.ariaPressed = String(pick.textContent === name);
    media.active = speaker.hidden = mode === media;
    browse.hidden = mode !== media;
    show(byId("stage"), mode.element);
  }
  show(
    byId("controls"),
    picks,
    browse,
    file,
    speaker,
    document.fullscreenEnabled && button("Full screen", toggleScreen),
  );
  const last = localStorage.getItem("display-mode");
  choose(last in modes ? last : "Calm");
}

function wake() {
  document.body.classList.remove("idle");
  clearTimeout(idleTimer);
  idleTimer = setTimeout(() => document.body.classList.add("idle"), IDLE_MS);
}

// A tablet would otherwise fall asleep in mid-round. Browsers grant this only on HTTPS or the same computer.
const stayAwake = () => document.hidden || navigator.wakeLock?.request("screen").catch(() => {});

for (const type of ["pointermove", "click", "keydown"]) addEventListener(type, wake);
document.addEventListener("visibilitychange", stayAwake);
stayAwake();
buildControls();
connect();
requestAnimationFrame(paint);
