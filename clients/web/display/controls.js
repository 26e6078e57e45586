// The display's own buttons, and the choice of mode: the practitioner's, until someone presses another here.

import { button, choice, h, show, whenChanged } from "../lib/dom.js";
import { DEFAULT_CHOICE, MODES, SOUNDS, rulesOf } from "./modes.js";

/** @import {Choice} from "./types.js" */
/** @import {Speaker} from "./sound/speaker.js" */

const IDLE_MS = 5000;

/** What was last picked on this device. */
function ownChoice() {
  const [mode, sound] = ["display-mode", "display-sound"].map((key) => localStorage.getItem(key) ?? "");
  // Earlier releases kept the mode's title, and had one game.
  const known = Object.keys(MODES).find((key) => [key, MODES[key].title].includes(mode));
  return {
    mode: known ?? (mode === "Game" ? "flight" : DEFAULT_CHOICE.mode),
    sound: sound in SOUNDS ? sound : DEFAULT_CHOICE.sound,
  };
}

export class Controls {
  /** @type {Choice} */
  choice = ownChoice();
  #speaker;
  #picks = Object.keys(MODES).map((mode) => button(MODES[mode].title, () => this.#pick({ mode })));
  #sounds = choice(Object.entries(SOUNDS), "", (/** @type {string} */ sound) => this.#pick({ sound }));
  #modeBar = h("span", { id: "modes", class: "row" }, this.#picks, this.#sounds);
  #sources;
  #toggle = button("Sound", () =>
    this.#pick({ sound: this.#toggle.ariaPressed === "true" ? "off" : this.#lastSound }),
  );
  #lastSound = "chord";
  #allow = button("Turn on the sound", () => this.#speaker.start(), "primary");
  #idleTimer = 0;

  /**
   * @param {HTMLElement} bar
   * @param {Speaker} speaker
   * @param {HTMLElement[]} sourceButtons for the mode that plays a video or music
   */
  constructor(bar, speaker, sourceButtons) {
    this.#speaker = speaker;
    this.#sources = h("span", { class: "row" }, sourceButtons);
    this.#sounds.ariaLabel = "Kind of sound";
    this.#allow.id = "allow-sound";
    const toggleScreen = () =>
      document.fullscreenElement ? document.exitFullscreen() : document.documentElement.requestFullscreen();
    const screen = document.fullscreenEnabled && button("Full screen", toggleScreen);
    show(bar, this.#modeBar, this.#sources, this.#toggle, screen).after(this.#allow);
    for (const type of ["pointermove", "click", "keydown"]) addEventListener(type, () => this.#wake());
    this.#wake();
  }

  /** @type {(chosen: Choice | null) => void} Takes up the practitioner's choice whenever it changes. */
  follow = whenChanged((chosen) => {
    this.choice = chosen && chosen.mode in MODES ? chosen : ownChoice();
  });

  /** @param {boolean} inRound */
  draw(inRound) {
    this.#arrange(this.choice, inRound, this.#speaker.allowed, this.#speaker.interrupted);
  }

  /** @type {(choice: Choice, inRound: boolean, allowed: boolean, interrupted: boolean) => void} */
  #arrange = whenChanged(({ mode, sound }, inRound, allowed, interrupted) => {
    Object.keys(MODES).forEach((key, i) => (this.#picks[i].ariaPressed = String(key === mode)));
    if (sound !== "off") this.#lastSound = sound;
    this.#sounds.value = sound;
    this.#toggle.ariaPressed = String(sound !== "off" && allowed);
    this.#modeBar.hidden = inRound;
    this.#sounds.hidden = mode === "media" || Boolean(rulesOf(mode));
    this.#sources.hidden = mode !== "media";
    this.#toggle.hidden = mode === "media";
    this.#allow.hidden = mode === "media" ? !interrupted : allowed || sound === "off";
  });

  /** @param {Partial<Choice>} change */
  #pick(change) {
    this.choice = { ...this.choice, ...change };
    if (this.choice.sound !== "off") this.#speaker.start();
    localStorage.setItem("display-mode", this.choice.mode);
    localStorage.setItem("display-sound", this.choice.sound);
  }

  #wake() {
    document.body.classList.remove("idle");
    clearTimeout(this.#idleTimer);
    this.#idleTimer = setTimeout(() => document.body.classList.add("idle"), IDLE_MS);
  }
}
