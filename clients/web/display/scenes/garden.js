import { count } from "../../lib/names.js";
import { SIGHTS } from "./garden-sights.js";
import { PLANTS, clouds, sky } from "./landscape.js";
import { STAR, box, clamp, disc, inTurn, line, placed, ridge, rolling, scatter, shape } from "./paint.js";
import { Stage } from "./stage.js";

/** @import {Game, Moment, Rules} from "../types.js" */
/** @import {Pen} from "./paint.js" */

// prettier-ignore
const SEASONS = [
  { sky: ["#59a8e6", "#b7e1f7", "#f1f9ee"], light: "#fff6c9", hills: ["#a5d3a0", "#84c67c"], leaves: ["#f4b6cf", "#6db86a"] },
  { sky: ["#2f8fdd", "#8fd0f5", "#e3f6f8"], light: "#ffee9e", hills: ["#84c48a", "#66b45f"], leaves: ["#3c8a55", "#54a35a"] },
  { sky: ["#6f8fcb", "#f0c9a8", "#fde6b8"], light: "#fff0c2", hills: ["#c9bd7a", "#a9b25e"], leaves: ["#e08a3a", "#c9a53a"] },
  { sky: ["#262e6b", "#7763a8", "#f0a9a0"], light: "#f6f2dc", hills: ["#5f8a82", "#4b8562"], leaves: ["#2f6655", "#3b7560"], night: true },
];
const PETAL_COLOURS = ["#ff8fb3", "#ffd23f", "#b794f6", "#ffffff", "#ff9f5a", "#7cc4fa", "#f072d0"];
const FLOWER_S = 3;
const [BED_ROWS, BED_COLUMNS] = [3, 20];
const [FLOWERS_PER_TREE, MOST_TREES] = [100, 60];
const PLANTING_S = 0.6;
const POT_Y = 66;

/** @type {(petals: number, outline: string) => Path2D} */
function whorl(petals, outline) {
  const path = new Path2D();
  for (let i = 0; i < petals; i++)
    path.addPath(new Path2D(outline), new DOMMatrix().rotate((360 * i) / petals));
  return path;
}
const BLOOMS = [
  whorl(5, "M0 0C-3-1.5-1.6-3.3 0-3.3S3-1.5 0 0Z"),
  whorl(10, "M0 0C-1.1-1.5-.9-3.4 0-3.4S1.1-1.5 0 0Z"),
  whorl(6, "M0 0Q-2.2-1.7 0-3.7 2.2-1.7 0 0Z"),
];

const flowers = (/** @type {number} */ earned_s) => Math.floor(earned_s / FLOWER_S);
const courseFlowers = (/** @type {Game} */ game) => flowers(game.course_s + game.earned_s);

/** The reward waters a flower until it blooms and is planted. Over a course, the garden fills with life. */
export class Garden {
  /** @type {Rules} */
  static rules = {
    goal: () => "Water the flowers to grow your garden!",
    count: ({ earned_s }) => flowers(earned_s),
    unit: ["flower", "flowers"],
    chimeEvery: 1,
    remark(game) {
      const [before, all] = [flowers(game.course_s), courseFlowers(game)];
      const arrived = SIGHTS.findLast((sight) => before < sight.flowers && sight.flowers <= all);
      if (arrived) return `New in your garden: ${arrived.name}!`;
      const next = SIGHTS.find((sight) => sight.flowers > all);
      if (next) return `Grow ${count(next.flowers - all, "more flower")} for ${next.name}.`;
      return `Your garden has grown ${count(all, "flower")}.`;
    },
  };

  #grown = Infinity;
  #sights = Infinity;
  #planting_s = PLANTING_S;
  #time_s = 0;

  constructor(redraw = () => {}) {
    this.stage = new Stage("A garden in which a flower grows as you do well", redraw);
    this.element = this.stage.element;
  }

  /** @param {Moment} moment */
  draw(moment) {
    const { on, level, onset, still, step_s, game } = moment;
    const [{ stage }, all, grown] = [this, courseFlowers(game), flowers(game.earned_s)];
    const sights = SIGHTS.filter((sight) => sight.flowers <= all);
    const trees = Math.min(MOST_TREES, Math.floor(all / FLOWERS_PER_TREE));
    const pen = stage.begin([game.played, sights.length, trees], (pen) =>
      paintGarden(pen, stage, game.played, sights, trees),
    );
    if (!pen) return;
    const x = stage.width / 2;
    if (!still) this.#time_s += step_s;
    this.#planting_s += step_s;
    if (grown === this.#grown + 1 && !still) {
      this.#planting_s = 0;
      stage.sparkle(x, POT_Y - 22, "#fff3a8", 10);
    }
    const newest = sights.length === this.#sights + 1 && sights.at(-1);
    if (newest) stage.sparkle(newest.x * stage.width, Math.max(20, newest.y - 5), "#ffd23f", 16);
    [this.#grown, this.#sights] = [grown, sights.length];
    if (onset) stage.sparkle(x + 3, POT_Y - 34, "#d6f1ff", 5);

    drawPot(pen, x);
    const growth = still ? 0.6 : clamp(game.drive_s / FLOWER_S - grown);
    placed(pen, x, POT_Y, 2.3, () =>
      drawFlower(pen, grown, game.played, growth, still ? on : 0.5 * (on + level)),
    );
    this.#drawBed(pen, grown, game.played);
    // The can sinks toward the flower with the level, and tips with the reward.
    const [tipped, height] = still ? [1, 0.5] : [on, level];
    const spout = POT_Y - 31 - 5 * (1 - height);
    drawWater(pen, x, spout, on, this.#time_s);
    placed(pen, x + 11, spout - 2, 0.85, () => drawCan(pen), 0.05 - 0.7 * tipped);
    stage.drawSparkles(pen, moment);
  }

  /**
   * This round's flowers. Once the bed is full, the newest takes the place of the oldest.
   * @type {(pen: Pen, grown: number, seed: number) => void}
   */
  #drawBed(pen, grown, seed) {
    const { width } = this.stage;
    const places = BED_ROWS * BED_COLUMNS;
    for (let place = 0; place < Math.min(grown, places); place++) {
      const number = place + places * Math.floor((grown - 1 - place) / places);
      const [row, turn] = [Math.floor(place / BED_COLUMNS), place % BED_COLUMNS];
      // From the middle outward, to the left and to the right in turn.
      const side = (turn % 2 ? 1 : -1) * (Math.floor(turn / 2) + 0.5) + 0.3 * (row - 1);
      const [x, y] = [width * (0.5 + side / (BED_COLUMNS + 1.5)), 84 + 6.8 * row];
      const away = number === grown - 1 ? 1 - clamp(this.#planting_s / PLANTING_S) : 0;
      const [across, down] = [x + (width / 2 - x) * away ** 2, y + (POT_Y - y) * away ** 2];
      placed(pen, across, down, 0.9 + 0.08 * row + 1.3 * away ** 2, () =>
        drawFlower(pen, number, seed, 1, 1),
      );
    }
  }
}

/** @type {(pen: Pen, stage: Stage, seed: number, sights: typeof SIGHTS, trees: number) => void} */
function paintGarden(pen, stage, seed, sights, trees) {
  const [{ width }, season] = [stage, inTurn(SEASONS, seed)];
  /** @type {(nearest: number, furthest: number) => void} */
  const paintSights = (nearest, furthest) => {
    const chosen = sights.filter(({ y }) => furthest <= y && y < nearest).sort((a, b) => a.y - b.y);
    for (const { x, y, draw } of chosen) placed(pen, x * width, y, 1, () => draw(pen));
  };
  sky(pen, season, stage, 56, seed);
  clouds(pen, season.night ? "#ffffff22" : "#ffffffa0", width, 22, 40, seed);
  paintSights(40, 0);
  ridge(pen, season.hills[0], width, (x) => 49 + 2.5 * rolling(0.6 * x, 2));
  paintSights(56, 40);
  const edge = (/** @type {number} */ x) => 57 + 1.5 * rolling(0.5 * x, 1);
  ridge(pen, season.hills[1], width, edge);
  for (let tree = 0; tree < trees; tree++) {
    // Steps of the golden ratio spread any number of trees evenly.
    const x = width * ((0.4 + 0.618 * tree) % 1);
    const plant = tree % 3 === 2 ? PLANTS.pine : PLANTS.oak;
    const leaves = tree % 3 === 2 ? "#3d7f63" : inTurn(season.leaves, tree);
    placed(pen, x, edge(x) + 0.8, 0.55 + 0.3 * scatter(tree), () => plant(pen, leaves));
  }
  for (let tuft = 0; tuft < 40; tuft++) {
    const [x, y] = [width * scatter(tuft, 5), 61 + 14 * scatter(tuft, 6)];
    placed(pen, x, y, 1, () => line(pen, "#1f5a2a30", 0.3, "M0 0V-1.3M-.3 0-.9-1M.3 0 .9-1"));
  }
  paintSights(100, 56);
  box(pen, "#b98a55", 1.5, 77.5, width - 3, 26, 4);
  box(pen, "#6d4a33", 3, 79, width - 6, 26, 3);
  for (let row = 0; row < BED_ROWS; row++) box(pen, "#5c3d2a", 5, 83.2 + 6.8 * row, width - 10, 1.6, 0.8);
}

/**
 * A flower that stands at the origin and grows to 9 tall. Its bloom is as open as `fresh`.
 * @type {(pen: Pen, number: number, seed: number, growth: number, fresh: number) => void}
 */
function drawFlower(pen, number, seed, growth, fresh) {
  const height = 2.5 + 5 * growth;
  box(pen, "#2c7d3d", -0.25, -height, 0.5, height);
  placed(pen, 0, -0.25 * height, 0.5 + 0.5 * growth, () =>
    shape(pen, "#3a9a4b", "M0 0Q-.6-2-3-2-2.4.2 0 0Q.6-2.6 3-2.6 2.6-.2 0 0Z"),
  );
  placed(pen, 0, -height, (0.3 + 0.6 * growth) * (0.7 + 0.3 * fresh), () => {
    // Each round has three colours of its own, and every tenth flower has a golden star.
    pen.fillStyle = inTurn(PETAL_COLOURS, 2 * seed + Math.floor(3 * scatter(number, seed)));
    pen.fill(inTurn(BLOOMS, seed + (number % 2)));
    if (number % 10 === 9) placed(pen, 0, 0, 2.1, () => shape(pen, "#f5a800", STAR));
    else disc(pen, "#f2a93b", 0, 0, 1);
  });
}

/** @type {(pen: Pen, x: number) => void} */
function drawPot(pen, x) {
  disc(pen, "#00000022", x, POT_Y + 9, 8, 1.3);
  placed(pen, x, POT_Y, 1, () => {
    shape(pen, "#c97a4d", "M-6 2H6L4.6 9H-4.6Z");
    box(pen, "#dc8f5f", -7, -0.3, 14, 3, 1);
  });
}

/** @param {Pen} pen */
function drawCan(pen) {
  line(pen, "#2d7fa8", 0.9, "M4-2.5C9-4 9 3 4 2.5");
  line(pen, "#3d9bc9", 1.4, "M-3 2-9.5-2.8");
  disc(pen, "#2d7fa8", -10, -3.2, 1.3, 1.6);
  box(pen, "#3d9bc9", -4.5, -4, 9, 8, 1.6);
  box(pen, "#ffffff38", -3.2, -2.8, 1.4, 5.6, 0.7);
  placed(pen, 0.8, 0.2, 1.9, () => shape(pen, "#fff3a8", STAR));
}

/** @type {(pen: Pen, x: number, spout: number, on: number, time_s: number) => void} */
function drawWater(pen, x, spout, on, time_s) {
  for (let drop = 0; drop < 26; drop++) {
    const fallen = (1.3 * time_s + drop / 26) % 1;
    const across = x + 2.5 + (13 * ((0.618 * drop) % 1) - 9) * Math.sqrt(fallen);
    disc(
      pen,
      drop % 2 ? "#2f8fe0" : "#e3f5ff",
      across,
      spout + 2 + (POT_Y - spout - 3) * fallen,
      0.5 * on,
      0.9 * on,
    );
  }
}
