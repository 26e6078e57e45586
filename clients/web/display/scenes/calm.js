import { disc } from "./paint.js";
import { Stage } from "./stage.js";

/** @import {Moment} from "../types.js" */

const PETALS = 8;
// The petals are large and move at once. Even all overlapping, they stay under a tenth of full luminance,
// so they cannot flash.
const [COOL, WARM] = [
  [44, 72, 122],
  [22, 100, 88],
];

/** A flower of light that opens with the level and turns from blue to green with the reward. */
export class Calm {
  #turn = 0;

  constructor(redraw = () => {}) {
    this.stage = new Stage("A flower of light that opens as you do well", redraw);
    this.element = this.stage.element;
  }

  /** @param {Moment} moment */
  draw({ level, on, step_s, still }) {
    const { stage } = this;
    const pen = stage.begin("", (pen) => {
      pen.fillStyle = "#0a1420";
      pen.fillRect(0, stage.top, stage.width, 100 - stage.top);
    });
    if (!pen) return;
    if (!still) this.#turn += 0.15 * on * step_s;
    const opening = still ? 0.7 : 0.75 * level + 0.25 * on;
    const radius = 8 + 14 * opening;
    const reach = radius * (0.25 + 0.7 * opening);
    const [x, y] = [stage.width / 2, 0.54 * stage.top + 46];
    const colour = COOL.map((cool, k) => Math.round(cool + (WARM[k] - cool) * on));
    const light = `hsl(${215 - 55 * on} ${40 + 35 * on}% ${48 + 24 * on}%)`;
    for (const [scale, direction] of [
      [1, 1],
      [0.5, -1],
    ]) {
      for (let petal = 0; petal < PETALS; petal++) {
        const angle = direction * this.#turn + (2 * Math.PI * petal) / PETALS;
        const [across, down] = [scale * Math.cos(angle), scale * Math.sin(angle)];
        disc(pen, `rgba(${colour}, ${0.2 + 0.2 * on})`, x + reach * across, y + reach * down, scale * radius);
        disc(pen, light, x + (reach + radius) * across, y + (reach + radius) * down, 0.7 * scale);
      }
    }
    disc(pen, light, x, y, still ? 3 : 2 + 2.5 * on);
  }
}
