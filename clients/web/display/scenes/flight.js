import { PLANTS, cloud, mountains, sky } from "./landscape.js";
import { clamp, disc, inTurn, line, placed, ridge, rolling, scatter, shape } from "./paint.js";
import { Stage } from "./stage.js";

/** @import {Moment, Rules} from "../types.js" */
/** @import {Pen} from "./paint.js" */

// prettier-ignore
const LANDS = [
  { sky: ["#3f8fd8", "#8cc8ef", "#dff1f7"], light: "#fff3bf", far: "#9dbfdc", hills: ["#7db98a", "#56a268"], plant: "oak", leaves: "#2f7d4f", cloud: "#ffffff99" },
  { sky: ["#3b3a82", "#b5649a", "#f9b97a"], light: "#ffe2a8", far: "#a5688f", hills: ["#80527f", "#583d6b"], plant: "pine", leaves: "#352a52", cloud: "#ffd9c455" },
  { sky: ["#2597c9", "#7fd3e3", "#fdf0cf"], light: "#fffbe0", far: "#d9b48f", hills: ["#e8bf7e", "#d9a25b"], plant: "cactus", leaves: "#4c8b58", cloud: "#ffffff77" },
  { sky: ["#0b1335", "#1d2f66", "#3c5a96"], light: "#f2f0dc", far: "#2a4079", hills: ["#1f3564", "#16284d"], plant: "pine", leaves: "#0e1c38", cloud: "#8fa8dd22", night: true },
  { sky: ["#5f8fc9", "#a9c8e8", "#f3e9ee"], light: "#fffdf2", far: "#b7c8e2", hills: ["#d6e4f2", "#f0f6fb"], plant: "pine", leaves: "#3f7a72", cloud: "#ffffff88" },
];
const GOLD = "#ffd23f";
// A flyer that was larger, or swung further, could cover enough of the screen to count as a flash.
const [FLYER_SCALE, RING_RADIUS, DEEPEST] = [0.7, 7.5, 22];
const SPEED = 30;

/** Each faces right, is about 16 long, and gets its wings' beat from −1 to 1. */
const FLYERS = [
  /** @type {(pen: Pen, beat: number) => void} */
  function plane(pen, beat) {
    shape(pen, "#d9622b", "M-8.5-4.6H-6.6L-4-1H-7.5Z");
    disc(pen, "#7a4b2a", 0.6, -2.7, 1.7);
    disc(pen, "#ffdcb5", 1, -2.4, 1.3);
    disc(pen, "#bfe9ff", 1.6, -2.8, 0.6);
    shape(pen, "#f57c36", "M-8-1.6Q0-2.2 5-2.2 7.5-2 7.5 0T5 2.3Q-2 2.6-8-.4Z");
    shape(pen, "#fff4e0", "M-2.6.3H3.4Q3.4 1.4 1 3.8H-2.2Q-1.4 1.6-2.6.3Z");
    disc(pen, "#ffffffaa", 8.1, 0, 0.45, 2.6 + beat);
    disc(pen, "#4a3b35", 7.7, 0, 0.7);
  },
  /** @type {(pen: Pen, beat: number) => void} */
  function bird(pen, beat) {
    shape(pen, "#d9622b", "M-3.5-.5-9-3-7.6-.3-9 2.2-3.5 1.5Z");
    shape(pen, GOLD, "M6-2.6 9-1.5 6-.6Z");
    disc(pen, "#f57c36", 0, 0.3, 5, 3.3);
    disc(pen, "#f57c36", 4, -1.7, 2.7);
    disc(pen, "#fff4e0", 1.6, 1.7, 3, 1.7);
    disc(pen, "#fff", 4.8, -2.2, 0.9);
    disc(pen, "#2b2233", 5, -2.2, 0.5);
    placed(pen, 0.6, -0.3, 1, () => shape(pen, "#b84a22", "M1 0Q-1-4-7-2.5-4 2.5 1 0Z"), 0.55 * beat);
  },
  /** @type {(pen: Pen, beat: number) => void} */
  function rocket(pen, beat) {
    disc(pen, GOLD, -6.5, 0, 2.6 + 0.6 * beat, 1.2);
    shape(pen, "#b84a22", "M-2-2-5-4.6H-7L-5.5-1.5V1.5L-7 4.6H-5L-2 2Z");
    shape(pen, "#f57c36", "M-5.6-1.8Q2-5 8.5 0 2 5-5.6 1.8Z");
    shape(pen, "#fff4e0", "M4.6-2.25Q6.7-1.4 8.5 0 6.7 1.4 4.6 2.25Z");
    disc(pen, "#fff4e0", 1.2, 0, 1.8);
    disc(pen, "#5bb5e0", 1.2, 0, 1.25);
  },
];

/** Rings come at a steady pace. The reward lifts the flyer into them; below, its height is the level. */
export class Flight {
  /** @type {Rules} */
  static rules = {
    goal: () => "Fly high, through the rings!",
    count: ({ rings }) => rings,
    unit: ["ring", "rings"],
    chimeEvery: 1,
    remark: ({ elapsed_s, ring_every_s }) => `There were ${Math.floor(elapsed_s / ring_every_s)} in all.`,
  };

  /** @type {number[]} The numbers of the latest rings that were passed. */
  #passed = [];
  #rings = Infinity;
  #played = 0;

  constructor(redraw = () => {}) {
    this.stage = new Stage("A flyer that rises into the rings as you do well", redraw);
    this.element = this.stage.element;
  }

  /** @param {Moment} moment */
  draw(moment) {
    const { on, level, still, game } = moment;
    const [{ stage }, land] = [this, inTurn(LANDS, game.played)];
    const pen = stage.begin(game.played, (pen) => {
      sky(pen, land, stage, 80, game.played);
      mountains(pen, land.far, stage.width, 82, 22, game.played);
    });
    if (!pen) return;
    const time_s = still ? game.ring_every_s : game.clock_s;
    const course = (/** @type {number} */ at_s) =>
      38 + 0.3 * stage.top + 7 * Math.sin(at_s * (0.35 + 0.3 * scatter(game.played)) + game.played);
    const x = 0.36 * stage.width;
    const gap = RING_RADIUS + 4;
    const below = (1 - on) * (gap + (DEEPEST - gap) * (1 - level)) + on * (2 - 4 * level);
    const y = course(time_s) + (still ? 0 : below);
    this.#noteEvents(moment, x, y);

    this.#drawLand(pen, land, SPEED * time_s, game.played);
    const first = Math.max(1, Math.floor((time_s - x / SPEED) / game.ring_every_s));
    const rings = Array.from({ length: Math.ceil(stage.width / SPEED / game.ring_every_s) + 2 }, (_, i) => {
      const at_s = (first + i) * game.ring_every_s;
      const passed = !still && this.#passed.includes(first + i);
      const lit = still ? on > 0.5 : passed || at_s > time_s - 0.15;
      return { across: x + SPEED * (at_s - time_s), down: course(at_s), at_s, passed, lit };
    }).filter(({ at_s }) => at_s <= (game.round_s ?? Infinity));
    // The far half of each ring goes behind the flyer, and the near half in front.
    for (const ring of rings) drawRing(pen, ring, time_s, "far");
    if (!still) drawStreamer(pen, x - 4.5, y + 0.6, on);
    const beat = still ? 0 : Math.sin(9 * time_s) * (0.3 + 0.7 * on);
    const tilt = still ? 0 : (1 - on) * (0.3 - 0.4 * level) - 0.1 * on;
    placed(pen, x, y, FLYER_SCALE, () => inTurn(FLYERS, game.played)(pen, beat), tilt);
    for (const ring of rings) drawRing(pen, ring, time_s, "near");
    stage.drawSparkles(pen, moment);
  }

  /** @type {(moment: Moment, x: number, y: number) => void} */
  #noteEvents({ onset, game }, x, y) {
    if (game.played !== this.#played) this.#passed = [];
    if (onset) this.stage.sparkle(x, y, "#fff", 5);
    if (game.rings === this.#rings + 1) {
      this.#passed = [...this.#passed.slice(-4), Math.floor(game.elapsed_s / game.ring_every_s)];
      this.stage.sparkle(x, y, GOLD, 9);
    }
    [this.#rings, this.#played] = [game.rings, game.played];
  }

  /** @type {(pen: Pen, land: (typeof LANDS)[number], flown: number, seed: number) => void} */
  #drawLand(pen, land, flown, seed) {
    const { width, top } = this.stage;
    for (let i = Math.floor((0.12 * flown) / 52) - 1; 52 * i - 0.12 * flown < width + 20; i++) {
      const y = top + (58 - top) * (0.25 + 0.75 * scatter(i, seed));
      cloud(pen, land.cloud, 52 * i - 0.12 * flown, y, 0.7 + 0.7 * scatter(i, 9));
    }
    ridge(pen, land.hills[0], width, (x) => 84 + 4 * rolling(x + 0.2 * flown, seed));
    const [near, ground] = [0.45 * flown, (/** @type {number} */ x) => 93 + 3 * rolling(0.8 * x, seed + 1)];
    ridge(pen, land.hills[1], width, (x) => ground(x + near));
    for (let i = Math.floor(near / 19) - 1; 19 * i - near < width + 8; i++) {
      const along = 19 * (i + 0.6 * scatter(i, seed));
      const size = 0.6 + 0.5 * scatter(i, 5);
      placed(pen, along - near, ground(along) + 2, size, () => PLANTS[land.plant](pen, land.leaves));
    }
  }
}

/** @type {(pen: Pen, x: number, y: number, on: number) => void} */
function drawStreamer(pen, x, y, on) {
  ["#ff8fb3", GOLD, "#7ee0b0"].forEach((colour, band) => {
    const outline = "M0-.5Q-8-1.2-17 0-8 .2 0 .5Z";
    placed(pen, x, y + 0.9 * (band - 1), on ** 4, () => shape(pen, colour, outline), -0.05 * band);
  });
}

/**
 * Half of a ring. One that was passed swells and fades, and one that was missed goes pale.
 * @param {Pen} pen
 * @param {{across: number, down: number, at_s: number, passed: boolean, lit: boolean}} ring
 * @param {number} time_s
 * @param {"far" | "near"} side
 */
function drawRing(pen, { across, down, at_s, passed, lit }, time_s, side) {
  const gone = passed ? clamp((time_s - at_s) / 0.6) : 0;
  const half = side === "far" ? "M0-10A3.6 10 0 0 1 0 10" : "M0 10A3.6 10 0 0 1 0-10";
  pen.globalAlpha = 1 - gone;
  // An outline would double the changes of light as a ring goes by, to more than three flashes.
  const colour = !lit ? "#6b7a9040" : side === "far" ? "#e89f10" : "#ffc01f";
  placed(pen, across, down, (RING_RADIUS / 10) * (1 + 0.5 * gone), () => line(pen, colour, 2, half));
  pen.globalAlpha = 1;
}
