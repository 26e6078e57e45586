import { count } from "../../lib/names.js";
import { PLANTS, clouds, mountains, sky } from "./landscape.js";
import { box, clamp, disc, inTurn, line, placed, ridge, rolling, scatter, shape, write } from "./paint.js";
import { Stage } from "./stage.js";

/** @import {Moment, Rules, Standing} from "../types.js" */
/** @import {Pen} from "./paint.js" */
/** @typedef {(ahead_m: number) => {x: number, y: number, scale: number}} View */

// prettier-ignore
const TRACKS = [
  { sky: ["#3a8ad6", "#9bd2f2", "#e6f5f8"], light: "#fff3bf", far: "#94b8d6", hill: "#6fb37f", ground: "#62b062", road: "#596170", plant: "oak", leaves: "#2f7d4f" },
  { sky: ["#5a4a9c", "#e58585", "#ffd694"], light: "#fff0c2", far: "#c47f7b", hill: "#c98a5e", ground: "#dba463", road: "#75605c", plant: "cactus", leaves: "#4c8153" },
  { sky: ["#6c9bd2", "#bcd6ee", "#f6eef0"], light: "#fffdf2", far: "#b4c5df", hill: "#d3e2f0", ground: "#eaf2f9", road: "#77849a", plant: "pine", leaves: "#42807a" },
  { sky: ["#0a1030", "#232e6b", "#6a4d92"], light: "#f2f0dc", far: "#33346f", hill: "#222d5c", ground: "#1b3550", road: "#2b3044", plant: "pine", leaves: "#1c5a5e", night: true },
  { sky: ["#19a0d2", "#83dbe6", "#f4fbe4"], light: "#fffbe0", far: "#7cc0cf", hill: "#35a9c4", ground: "#efdca4", road: "#6a6f7c", plant: "palm", leaves: "#2e9460" },
];
const PAINTS = ["#f57c36", "#2fa7e0", "#a86ee6", "#f2c230", "#ee6fa8", "#35bd8d"];
const GHOST = "#e8eefc";
const METRES_PER_S = 10;
const HORIZON = 50;
// The camera is this far behind the car. The road is drawn from just before the camera.
const [BEHIND_M, NEAREST_M, FURTHEST_M] = [9, -2.5, 160];
// At full speed, under three dashes or plants go by in a second, so none of them can flash.
const [DASH_EVERY_M, PLANT_EVERY_M, ARCH_EVERY_M] = [4, 9, 100];
const [HALF_ROAD, LANE] = [40, 18];

const metres = (/** @type {number} */ drive_s) => Math.floor(METRES_PER_S * drive_s);

/** The car drives while the reward is on, against a ghost that drives as the last round did. */
export class Race {
  /** @type {Rules} */
  static rules = {
    goal: ({ rival }) => (rival === "pacer" ? "Race the ghost car!" : "Race the ghost of your last round!"),
    count: ({ earned_s }) => metres(earned_s),
    unit: ["metre", "metres"],
    chimeEvery: 50,
    remark({ earned_s, rival_drive_s }) {
      const lead = Math.round(METRES_PER_S * (earned_s - rival_drive_s));
      if (!lead) return "A dead heat with the ghost!";
      const gap = count(Math.abs(lead), "metre");
      return lead > 0 ? `You beat the ghost by ${gap}!` : `The ghost was ${gap} ahead.`;
    },
  };

  #wasAhead = true;

  constructor(redraw = () => {}) {
    this.stage = new Stage("A car that drives on as you do well, racing a ghost", redraw);
    this.element = this.stage.element;
  }

  /** @param {Moment} moment */
  draw(moment) {
    const { on, level, onset, still, game } = moment;
    const [{ stage }, track, paint] = [this, inTurn(TRACKS, game.played), inTurn(PAINTS, game.played)];
    const pen = stage.begin(game.played, (pen) => paintDistance(pen, track, stage, game.played));
    if (!pen) return;
    const driven_m = still ? 0 : METRES_PER_S * game.drive_s;
    const lead_m = METRES_PER_S * (game.drive_s - game.rival_drive_s);
    const bend = 34 * Math.sin(driven_m / (50 + 40 * scatter(game.played))) * (game.played % 2 ? -1 : 1);
    /** @type {View} */
    const view = (ahead_m) => {
      const scale = BEHIND_M / (BEHIND_M + ahead_m);
      const x = stage.width / 2 + bend * Math.max(0, 1 - scale) ** 3;
      return { x, y: HORIZON + 39 * scale, scale };
    };
    drawRoad(pen, view, track.road, driven_m);

    /** @type {[ahead_m: number, across: number, draw: () => void][]} */
    const things = [[0, LANE, () => drawCar(pen, paint, on, still ? 0.5 : level)]];
    // Beyond the road's end the ghost stays in sight, so that there is always something to chase.
    const ghost_m = still ? (lead_m < 0 ? 10 : -Infinity) : Math.min(-lead_m, 70);
    if (ghost_m > -5) things.push([ghost_m, -LANE, () => drawGhost(pen, clamp((ghost_m + 5) / 3))]);
    for (const [i, ahead_m] of landmarks(driven_m, PLANT_EVERY_M)) {
      const across = (i % 2 ? -1 : 1) * (HALF_ROAD + 20 + 50 * scatter(i, game.played));
      const size = 3.6 + 1.6 * scatter(i, 3);
      things.push([
        ahead_m,
        across,
        () => placed(pen, 0, 0, size, () => PLANTS[track.plant](pen, track.leaves)),
      ]);
    }
    for (const [i, ahead_m] of landmarks(driven_m, ARCH_EVERY_M))
      if (i > 0) things.push([ahead_m, 0, () => drawArch(pen, `${i * ARCH_EVERY_M} m`, paint, ahead_m)]);
    for (const [ahead_m, across, draw] of things.sort((a, b) => b[0] - a[0])) {
      const { x, y, scale } = view(ahead_m);
      placed(pen, x + across * scale, y, scale, draw);
    }

    const car = view(0);
    const overtakes = lead_m > 1 && !this.#wasAhead;
    if (Math.abs(lead_m) > 1) this.#wasAhead = lead_m > 0;
    if (onset || overtakes) stage.sparkle(car.x + LANE, car.y - 8, "#ffd23f", overtakes ? 14 : 5);
    if (lead_m >= 5) {
      box(pen, "#10203890", car.x - LANE - 19, 91, 38, 6, 3);
      write(pen, "#fff", `Ghost: ${Math.round(lead_m)} m behind`, car.x - LANE, 95, 2.9, 34);
    }
    drawProgress(pen, stage, game, paint);
    drawDial(pen, stage.width - 15, 92, still ? 0.5 : level, on);
    stage.drawSparkles(pen, moment);
  }
}

/**
 * The number and distance of each of a row of things that is in sight.
 * @type {(driven_m: number, every_m: number) => [number, number][]}
 */
function landmarks(driven_m, every_m) {
  const first = Math.ceil((driven_m - 5) / every_m);
  const length = Math.floor((driven_m + FURTHEST_M) / every_m) - first + 1;
  return Array.from({ length }, (_, i) => [first + i, (first + i) * every_m - driven_m]);
}

/** @type {(pen: Pen, track: (typeof TRACKS)[number], stage: Stage, seed: number) => void} */
function paintDistance(pen, track, stage, seed) {
  const { width } = stage;
  sky(pen, track, stage, HORIZON, seed);
  if (!track.night) clouds(pen, "#ffffff88", width, 24, 36, seed);
  mountains(pen, track.far, width, HORIZON, 15, seed);
  ridge(pen, track.hill, width, (x) => HORIZON - 2 + (track.plant === "palm" ? 0 : 2 * rolling(x, seed)));
  box(pen, track.ground, 0, HORIZON + 2, width, 50);
}

/** @type {(pen: Pen, view: View, colour: string, driven_m: number) => void} */
function drawRoad(pen, view, colour, driven_m) {
  /** @type {(colour: string, distances_m: number[], left: number, right: number) => void} */
  const strip = (colour, distances_m, left, right) => {
    const places = distances_m.map(view);
    pen.fillStyle = colour;
    pen.beginPath();
    for (const { x, y, scale } of places) pen.lineTo(x + left * scale, y);
    for (const { x, y, scale } of places.reverse()) pen.lineTo(x + right * scale, y);
    pen.fill();
  };
  const whole = Array.from({ length: 25 }, (_, i) => NEAREST_M + (FURTHEST_M - NEAREST_M) * (i / 24) ** 3);
  strip(colour, whole, -HALF_ROAD, HALF_ROAD);
  for (const side of [-1, 1]) strip("#f4f1e6", whole, side * (HALF_ROAD - 1.5), side * (HALF_ROAD + 0.5));
  for (const [, ahead_m] of landmarks(driven_m, DASH_EVERY_M).slice(0, 14))
    strip("#f4f1e6", [ahead_m, ahead_m + 1.6], -0.7, 0.7);
}

/**
 * From behind, 22 wide, with its wheels at the origin. Its flames show the reward, and grow with the level.
 * @type {(pen: Pen, paint: string, on: number, level: number) => void}
 */
function drawCar(pen, paint, on, level) {
  disc(pen, "#00000038", 0, 0, 12.5, 1.6);
  for (const x of [-10.4, 6.2]) box(pen, "#22252e", x, -5, 4.2, 5.4, 1.2);
  shape(
    pen,
    paint,
    "M-10.5-3.5V-7.5Q-10.5-9.5-8-10L-6-14.5Q-5.5-15.5-4-15.5H4Q5.5-15.5 6-14.5L8-10Q10.5-9.5 10.5-7.5V-3.5Q10.5-2 9-2H-9Q-10.5-2-10.5-3.5Z",
  );
  shape(pen, "#cdeaf7", "M-6.2-10.2-4.8-14H4.8L6.2-10.2Z");
  shape(pen, "#33405c", "M-2-10.2V-11A2 2 0 0 1 2-11V-10.2Z");
  box(pen, "#00000030", -10.5, -4.4, 21, 2.4, 1.2);
  box(pen, "#fff8e8", -2.6, -7.4, 5.2, 2.2, 0.5);
  for (const side of [-1, 1]) {
    box(pen, "#fff8e8", 7.2 * side - 2.3, -8.2, 4.6, 2.4, 0.9);
    box(pen, "#e5566b", 7.2 * side - 1.9, -7.85, 3.8, 1.7, 0.6);
    disc(pen, "#3a3f4c", 4.6 * side, -2.6, 1.1);
    placed(pen, 4.6 * side, -2.6, on * (1.2 + 0.9 * level), () => {
      shape(pen, "#ffab2e", "M-1.2 0A1.2 1.2 0 0 1 1.2 0Q1.3 2 0 4.5-1.3 2-1.2 0Z");
      disc(pen, "#fff6c9", 0, 0.5, 0.65, 1.2);
    });
  }
}

/** @type {(pen: Pen, visible: number) => void} */
function drawGhost(pen, visible) {
  pen.globalAlpha = 0.75 * visible;
  drawCar(pen, GHOST, 0, 0);
  pen.globalAlpha = 1;
}

/** @type {(pen: Pen, text: string, paint: string, ahead_m: number) => void} */
function drawArch(pen, text, paint, ahead_m) {
  pen.globalAlpha = clamp((ahead_m + 1) / 3);
  for (const x of [-HALF_ROAD - 6, HALF_ROAD + 3.5]) box(pen, "#f4f1e6", x, -58, 2.5, 58, 1);
  box(pen, paint, -HALF_ROAD - 8, -62, 2 * HALF_ROAD + 16, 13, 3);
  write(pen, "#fff", text, 0, -52.3, 9);
  pen.globalAlpha = 1;
}

/**
 * The whole course from above, with both cars and a flag at the personal best.
 * @type {(pen: Pen, stage: Stage, game: Standing, paint: string) => void}
 */
function drawProgress(pen, { width, top }, game, paint) {
  const best_s = game.best?.earned_s ?? 0;
  const length_s = 1.1 * Math.max(0.6 * (game.round_s ?? 60), best_s, game.drive_s, game.rival_drive_s);
  const [left, y] = [width / 2 - 32, top + 17];
  const at = (/** @type {number} */ drive_s) => left + (64 * drive_s) / length_s;
  box(pen, "#10203870", left - 4, y - 3.6, 72, 7.2, 3.6);
  if (best_s) placed(pen, at(best_s), y + 2.6, 1, () => shape(pen, "#ffd23f", "M0 0V-5.4L3.2-4.2.5-3V0Z"));
  for (const [drive_s, colour, down] of /** @type {const} */ ([
    [game.rival_drive_s, GHOST, -1.5],
    [game.drive_s, paint, 1.5],
  ])) {
    box(pen, colour, left, y + down - 0.3, at(drive_s) - left, 0.6);
    box(pen, colour, at(drive_s) - 1.8, y + down - 1.1, 3.6, 2.2, 1);
  }
}

/** @type {(pen: Pen, x: number, y: number, level: number, on: number) => void} */
function drawDial(pen, x, y, level, on) {
  placed(pen, x, y, 1, () => {
    shape(pen, "#102038b0", "M-11 3V0A11 11 0 0 1 11 0V3Z");
    line(pen, on > 0.5 ? "#ffd23f" : "#8fa0b8", 1.2, "M-8.5 0A8.5 8.5 0 0 1 8.5 0");
    placed(pen, 0, 0, 1, () => shape(pen, "#fff", "M0-.9A.9.9 0 0 1 0 .9L-7.5 0Z"), Math.PI * level);
  });
}
