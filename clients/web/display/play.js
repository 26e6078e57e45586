// The game's score between two status messages. The server keeps the true score, and sends it each second.

/** @import {Frame, Game, Standing} from "./types.js" */

export const SAMPLES_PER_S = 128;
const CATCH_UP_S = 0.4;
// A larger difference is a new round or a reloaded page, and is not smoothed.
const JUMP_S = 1;
const FREE_RIVAL_PACE = 0.4;

/**
 * Outside a session there are no rounds or records, and the score lasts as long as the page.
 * @type {Game}
 */
export const FREE_PLAY = {
  sample: 0,
  elapsed_s: 0,
  round_s: null,
  earned_s: 0,
  rings: 0,
  ring_every_s: 1.5,
  best: null,
  played: 0,
  course_s: 0,
  rival: "pacer",
  rival_s: [0, FREE_RIVAL_PACE],
  earlier: [],
};

export class Play {
  /** The game as the server last gave it. */
  #told = FREE_PLAY;
  /** The same, with the frames that have come since. */
  game = { ...FREE_PLAY };
  /** @type {Frame[]} */
  #since = [];
  #lastSample = -1;
  #clock_s = 0;
  #drive_s = 0;

  /** @param {Game | null} game from a status */
  tell(game) {
    if (!game && this.#told === FREE_PLAY) return;
    // A restarted server or stream counts its samples afresh.
    const goesOn = game && game.sample >= this.#told.sample;
    this.#since = goesOn ? this.#since.filter(({ sample }) => sample >= game.sample) : [];
    this.#told = game ?? FREE_PLAY;
    this.game = { ...this.#told };
    for (const frame of this.#since) this.#count(frame);
  }

  /** @param {Frame} frame one of every sample */
  add(frame) {
    const { sample, reward } = frame;
    const repeated = sample === this.#lastSample;
    this.#lastSample = sample;
    if (repeated || reward.reason === "not-training" || sample < this.#told.sample) return;
    if (this.#told !== FREE_PLAY) this.#since.push(frame);
    else if (reward.reason === "learning" || reward.reason === "nothing-to-train") return;
    this.#count(frame);
  }

  /**
   * @param {boolean} running whether the round's clock runs
   * @param {number} on the reward as it is shown, from 0 to 1
   * @param {number} step_s
   * @returns {Standing}
   */
  step(running, on, step_s) {
    this.#clock_s = catchUp(this.#clock_s + (running ? step_s : 0), this.game.elapsed_s, step_s);
    this.#drive_s = catchUp(this.#drive_s + on * step_s, this.game.earned_s, step_s);
    const { rival_s, elapsed_s } = this.#told;
    const ahead_s = this.#clock_s - Math.floor(elapsed_s);
    const second = Math.max(0, Math.min(rival_s.length - 2, Math.floor(ahead_s)));
    const rival_drive_s = rival_s[second] + (ahead_s - second) * (rival_s[second + 1] - rival_s[second]);
    return { ...this.game, clock_s: this.#clock_s, drive_s: this.#drive_s, rival_drive_s };
  }

  /** @param {Frame} frame */
  #count({ reward }) {
    const { game } = this;
    if (game.elapsed_s >= (game.round_s ?? Infinity)) return;
    // Sums of 128ths are exact, so the remainder is too.
    game.elapsed_s += 1 / SAMPLES_PER_S;
    if (!reward.on) return;
    game.earned_s += 1 / SAMPLES_PER_S;
    if (game.elapsed_s % game.ring_every_s === 0) game.rings++;
  }
}

/** @type {(shown: number, truth: number, step_s: number) => number} */
const catchUp = (shown, truth, step_s) =>
  Math.abs(truth - shown) > JUMP_S ? truth : shown + (truth - shown) * (1 - Math.exp(-step_s / CATCH_UP_S));
