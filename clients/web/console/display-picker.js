// The practitioner's choice of what the trainee sees and hears, with a small picture of each mode.

import { DEFAULT_CHOICE, MODES, SOUNDS, rulesOf } from "../display/modes.js";
import { FREE_PLAY } from "../display/play.js";
import { api } from "../lib/api.js";
import { button, choice, fail, field, h, setOptions, setText, whenChanged } from "../lib/dom.js";

/** @import {Choice, Moment} from "../display/types.js" */
/** @typedef {import("../display/types.js").Status & {display_person_id: number | null}} Status */

/** @type {Moment} A made-up moment in a good round, for the pictures. */
const EXAMPLE = {
  on: 1,
  level: 0.75,
  glow: 1,
  onset: false,
  step_s: 0,
  still: false,
  reward: {
    on: true,
    level: 0.75,
    rules: [9, 3, 2].map((value) => ({ value, threshold: 6, met: true })),
  },
  bars: [
    { shows: "rule", band: "smr", direction: "up" },
    { shows: "rule", band: "theta", direction: "down" },
    { shows: "rule", band: "high_beta", direction: "down" },
  ],
  game: { ...FREE_PLAY, clock_s: 88.3, earned_s: 68.5, drive_s: 68.5, rival_drive_s: 69.2, course_s: 3000 },
};

/** @param {string} mode */
function picture(mode) {
  const { Drawn } = MODES[mode];
  if (!Drawn) return h("span", { class: "picture", "aria-hidden": "true" }, "▶\ufe0e");
  /** @type {import("../display/types.js").Scene} */
  const scene = new Drawn(() => scene.draw(EXAMPLE));
  return h("span", { class: "picture", "aria-hidden": "true" }, scene.element);
}

/** @returns {{element: HTMLElement, draw: (status: Status) => void}} */
export function displayPicker() {
  let present = DEFAULT_CHOICE;
  /** @param {Partial<Choice>} change */
  async function choose(change) {
    // A game comes with its sound, unless that has been turned off in a game before.
    const startsGames = change.mode && rulesOf(change.mode) && !rulesOf(present.mode);
    const sound = change.sound ?? (startsGames && present.sound === "off" ? "chord" : present.sound);
    draw(await api.put("/display", { mode: change.mode ?? present.mode, sound }));
  }
  const picks = Object.entries(MODES).map(([mode, { title }]) =>
    button([picture(mode), title], () => choose({ mode }), "pick"),
  );
  const sounds = choice([], "", (/** @type {string} */ sound) => choose({ sound }).catch(fail));
  const [legend, soundField, about] = [h("legend"), field("Sound", sounds), h("p", { class: "muted" })];

  /** @type {(chosen: Choice | null) => void} */
  const showChoice = whenChanged((chosen) => {
    present = chosen ?? DEFAULT_CHOICE;
    const { mode, sound } = present;
    Object.keys(MODES).forEach((key, i) => (picks[i].ariaPressed = String(key === chosen?.mode)));
    const ofGame = { off: SOUNDS.off, [sound === "off" ? "chord" : sound]: "The game's music" };
    setOptions(sounds, Object.entries(rulesOf(mode) ? ofGame : SOUNDS), sound);
    soundField.hidden = mode === "media";
    setText(about, chosen ? MODES[mode].about : "Until you choose, the display keeps its own mode.");
  });
  /** @type {(id: number | null) => void} */
  const showPerson = whenChanged(async (id) => {
    const person = id && (await api.get(`/people/${id}`).catch(() => null));
    setText(legend, `What the trainee sees${person ? `. It is remembered for ${person.name}.` : ""}`);
  });
  /** @param {Status} status */
  function draw({ display, display_person_id }) {
    showChoice(display.choice);
    showPerson(display_person_id);
  }
  const modes = h("div", { class: "modes" }, picks);
  return {
    element: h("fieldset", { class: "stack" }, legend, modes, h("div", { class: "row" }, soundField, about)),
    draw,
  };
}
