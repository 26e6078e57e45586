// A game's words and figures: its goal and score during a round, and the screen at the end of one.

import { h, setText, show, whenChanged } from "../lib/dom.js";
import { count } from "../lib/names.js";

/** @import {Game, Rules, Score, Standing} from "./types.js" */

// Where the next round follows at once, the last one's result is shown beside it for this long.
const RESULT_S = 6;
const MOST_ROUNDS_SHOWN = 12;
// A star for each of these shares of the round that was rewarded.
const STAR_SHARES = [0.15, 0.35, 0.55];

/** @type {(rules: Rules, game: Game) => boolean} */
export const isBest = (rules, game) => game.best !== null && rules.count(game) > rules.count(game.best);

/**
 * The round that was running, with its final score, if another has followed it.
 * @type {(running: Game, now: Game) => Game | null}
 */
export const justEnded = (running, now) =>
  now.earlier.length > running.earlier.length ? { ...running, ...now.earlier.at(-1) } : null;

/** @type {(rules: Rules, score: Score) => string} */
const words = (rules, score) => count(rules.count(score), ...rules.unit);

/** @type {(rules: Rules, game: Game) => string} */
function verdict(rules, game) {
  if (!rules.count(game)) return "It takes practice. Keep going!";
  // A blinded session has no best.
  if (!game.best) return game.played ? "Well done!" : "Your first record!";
  return isBest(rules, game) ? "A new personal best!" : `Your best is ${words(rules, game.best)}.`;
}

export class Results {
  #goal = h("span", { id: "goal" });
  #score = h("strong", { id: "points" });
  #best = h("small", { id: "best" });
  /** For the top of the screen. */
  figures = [this.#goal, h("span", { class: "score push" }, this.#score, this.#best)];
  screen = h("section", { id: "results", "aria-label": "Results", hidden: true });
  /** @type {Game | null} The round that was running at the last picture. */
  #running = null;
  /** @type {Game | null} The round before this one, if this one followed without a rest. */
  #justEnded = null;

  /**
   * @param {Rules | undefined} rules none outside a game
   * @param {Standing} game
   * @param {string | null} next what comes next, if the round is over
   */
  draw(rules, game, next) {
    this.#justEnded = (this.#running && justEnded(this.#running, game)) ?? this.#justEnded;
    if (next || game.elapsed_s > RESULT_S) this.#justEnded = null;
    this.#running = next ? null : game;

    for (const part of this.figures) part.hidden = !rules;
    this.screen.hidden = !rules || !next || !game.elapsed_s;
    if (!rules) return;
    const ended = this.#justEnded;
    const result =
      ended && `Last round: ${words(rules, ended)}.${isBest(rules, ended) ? " A new best!" : ""}`;
    setText(this.#goal, result ?? rules.goal(game));
    setText(this.#score, words(rules, game));
    setText(
      this.#best,
      isBest(rules, game) ? "★ A new best!" : game.best ? `Best ${words(rules, game.best)}` : "",
    );
    if (this.screen.hidden) return;
    const stars = STAR_SHARES.filter(
      (share) => game.earned_s >= share * (game.round_s ?? game.elapsed_s),
    ).length;
    const rounds = [...game.earlier, game].map(rules.count).slice(-MOST_ROUNDS_SHOWN);
    this.#fill(stars, words(rules, game), verdict(rules, game), rules.remark(game), rounds, next);
  }

  /** @type {(stars: number, score: string, record: string, remark: string, rounds: number[], next: string | null) => void} */
  #fill = whenChanged((stars, score, record, remark, rounds, next) => {
    const star = (/** @type {number} */ i) => h("span", { class: i < stars ? "won" : null }, "★");
    const column = (/** @type {number} */ n) =>
      h("span", null, n, h("i", { style: `height: ${(9 * n) / Math.max(1, ...rounds)}vmin` }));
    show(
      this.screen,
      h("div", { class: "stars", role: "img", "aria-label": `${stars} of 3 stars` }, [0, 1, 2].map(star)),
      h("h1", null, score),
      h("h2", null, record),
      h("p", null, remark),
      rounds.length > 1 && h("div", { class: "rounds", title: "Today's rounds" }, rounds.map(column)),
      h("small", null, next),
    );
  });
}
