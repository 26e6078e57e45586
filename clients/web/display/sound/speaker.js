import { ONSET_AGAIN_S } from "../feedback.js";
import { rulesOf } from "../modes.js";
import { Sound } from "./sound.js";
import { tonesOf } from "./tones.js";

/** @import {Bar, Choice, Game, Reward} from "../types.js" */

const [ROUND_OVER, NEW_BEST] = [
  [5, 7, 8],
  [5, 7, 8, 10, 8, 10, 12],
];

/** Decides what is heard: the mode's sound, and in a game a note for each reward and a chime for each score. */
export class Speaker {
  /** @type {Sound | null} */
  #sound = null;
  #last = { on: false, chimes: Infinity, noteAt: -Infinity };

  /** Whether the browser lets the page be heard. */
  get allowed() {
    return this.#sound?.context.state === "running";
  }

  /** Whether it was heard before, and has been stopped, as a tablet does when it is locked. */
  get interrupted() {
    return this.#sound !== null && !this.allowed;
  }

  /** Browsers allow sound only during a press, or after one. */
  start() {
    // Or an iPad's silent mode would mute it.
    if (navigator.audioSession) navigator.audioSession.type = "playback";
    this.#sound ??= new Sound(new AudioContext({ latencyHint: "interactive" }));
    this.#sound.context.resume();
    return this.#sound;
  }

  /**
   * Call for every frame. It does not wait for the painting, which stops while the window is hidden.
   * @param {Choice} choice
   * @param {Reward | null} reward null while there is no feedback to give
   * @param {Bar[]} bars
   * @param {Game} game
   */
  hear({ mode, sound }, reward, bars, game) {
    if (!this.#sound || !this.allowed) return;
    const rules = sound === "off" ? undefined : rulesOf(mode);
    const { on = false, level = 0 } = reward ?? {};
    const name = mode === "media" || rules ? mode : sound;
    this.#sound.play(name, { on, level, ...tonesOf(reward, bars) }, rules ? game.played : 0);

    const [last, now] = [this.#last, performance.now()];
    const chimes = rules ? Math.floor(rules.count(game) / rules.chimeEvery) : Infinity;
    if (rules && chimes === last.chimes + 1)
      this.#sound.chime([8 + (chimes % 5), 10 + (chimes % 5)], 0.12, game.played);
    else if (rules && on && !last.on && now - last.noteAt > 1000 * ONSET_AGAIN_S) {
      this.#sound.chime([5], 0.1, game.played);
      last.noteAt = now;
    }
    [last.on, last.chimes] = [on, chimes];
  }

  /**
   * Closed eyes need to hear that a round is over, too.
   * @type {(choice: Choice, game: Game, isBest: boolean) => void}
   */
  endRound({ mode, sound }, game, isBest) {
    if (!this.allowed || sound === "off" || mode === "media") return;
    this.#sound?.chime(isBest ? NEW_BEST : ROUND_OVER, rulesOf(mode) ? 0.12 : 0.05, game.played);
  }
}
