// The trainee's screen. It asks the server for feedback only, so no name ever reaches it.

import { Feed } from "../../js/zserver.js";
import { api, token } from "../lib/api.js";
import { clock, setText, show, whenChanged } from "../lib/dom.js";
import { phaseName } from "../lib/names.js";
import { stayAwake } from "./awake.js";
import { Controls } from "./controls.js";
import { STALE_S, Shown, neutralReason } from "./feedback.js";
import { MODES, rulesOf } from "./modes.js";
import { Play, SAMPLES_PER_S } from "./play.js";
import { Results, isBest, justEnded } from "./results.js";
import { Media } from "./scenes/media.js";
import { Speaker } from "./sound/speaker.js";

/** @import {Frame, Link, Reward, Scene, Status} from "./types.js" */

// The feedback resumes at once, but its message stays long enough to be read.
const MESSAGE_MS = 1200;

const byId = (/** @type {string} */ id) => /** @type {HTMLElement} */ (document.getElementById(id));
const reducedMotion = matchMedia("(prefers-reduced-motion: reduce)");
const [shown, play, results, speaker] = [new Shown(), new Play(), new Results(), new Speaker()];
const media = new Media(() => speaker.start());
const controls = new Controls(byId("controls"), speaker, media.sourceButtons());
/** @type {Link} */
const link = { connected: false, refused: false, status: null, frame: null };
/** @type {Scene} */
let scene = media;
let [arrivedAt, neutralAt, paintedAt] = [0, 0, 0];
/** @type {{at: number, reward?: Reward}} */
let lastValid = { at: -Infinity };

const since_s = (/** @type {number} */ at) => (performance.now() - at) / 1000;
const whyNeutral = () => neutralReason(link, since_s(arrivedAt), since_s(lastValid.at));

/** The feedback to give now, or null for none. */
function reward() {
  if (whyNeutral() || !lastValid.reward) return null;
  if (link.frame?.valid) return link.frame.reward;
  // During a brief artifact the level and the bars stay where they were, and nothing is rewarded.
  const rules = lastValid.reward.rules?.map((rule) => ({ ...rule, met: false }));
  return { ...lastValid.reward, on: false, rules };
}

const bars = () => link.status?.display.bars ?? [];
const isOver = (/** @type {Status | null} */ status) =>
  !status?.display.resting && ["rest", "finished"].includes(status?.session?.phase ?? "");

const showMode = whenChanged((/** @type {string} */ mode) => {
  const { Drawn } = MODES[mode];
  scene = Drawn ? new Drawn() : media;
  show(byId("stage"), scene.element);
  media.active = scene === media;
  document.body.dataset.mode = mode;
});

/** @param {number} now */
function paint(now) {
  const [reason, given, session] = [whyNeutral(), reward(), link.status?.session];
  const inRound = session?.phase === "round" && !session.paused;
  const step = shown.step(given ?? { on: false, level: 0 }, (now - paintedAt) / 1000);
  paintedAt = now;
  const running = session ? inRound && since_s(arrivedAt) < STALE_S : !reason;
  const game = play.step(running, step.on, step.step_s);
  showMode(controls.choice.mode);
  scene.draw({ ...step, still: reducedMotion.matches, reward: given, bars: bars(), game });
  controls.draw(inRound);
  results.draw(rulesOf(controls.choice.mode), game, isOver(link.status) ? reason : null);
  if (reason) {
    neutralAt = now;
    setText(byId("message"), reason);
  }
  document.body.dataset.neutral = String(now - neutralAt < MESSAGE_MS);
  requestAnimationFrame(paint);
}

const hear = () => speaker.hear(controls.choice, reward(), bars(), play.game);

/** @param {Status} status */
function takeStatus(status) {
  const { session, display } = status;
  const [wasInRound, before] = [link.status?.session?.phase === "round", play.game];
  Object.assign(link, { status, connected: true, refused: false });
  controls.follow(display.choice);
  play.tell(display.game);
  const rules = rulesOf(controls.choice.mode);
  // Without a rest, the next round has begun already.
  const ended = isOver(status) ? play.game : justEnded(before, play.game);
  if (wasInRound && ended) speaker.endRound(controls.choice, ended, Boolean(rules && isBest(rules, ended)));
  const running = session && session.phase !== "finished";
  setText(
    byId("round"),
    running ? `${phaseName(session)} · ${clock(session.remaining_s ?? session.elapsed_s)}` : "",
  );
  document.body.classList.toggle("resting", Boolean(display.resting));
  byId("simulated").hidden = !status.simulated;
  hear();
}

function connect() {
  const feed = new Feed(location.origin, { token, view: "display" });
  // Every sample, so that none waits for the next; and as JSON, which has the rules.
  feed.subscribe({ select: [], rate: SAMPLES_PER_S });
  feed.on("frame", (/** @type {Frame} */ frame) => {
    [link.frame, arrivedAt] = [frame, performance.now()];
    if (frame.valid) lastValid = { at: arrivedAt, reward: frame.reward };
    if (link.status?.session?.phase !== "finished") play.add(frame);
    hear();
  });
  feed.on("status", takeStatus);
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

byId("top").append(...results.figures);
byId("message").before(results.screen);
// Inside the console it is a silent preview.
if (window.top !== window) document.body.classList.add("preview");
else {
  for (const type of ["visibilitychange", "click"]) document.addEventListener(type, stayAwake);
  stayAwake();
}
connect();
requestAnimationFrame(paint);
