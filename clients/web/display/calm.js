import { Surface } from "../draw/surface.js";

const PETALS = 8;
const [COOL, WARM] = [
  [70, 110, 160],
  [90, 215, 185],
];

/** A flower of light that opens with the level and turns from blue to green with the reward. */
export class Calm {
  turn = 0;

  constructor() {
    this.surface = new Surface("A flower of light that opens as you do well", () => {});
    this.element = this.surface.canvas;
  }

  draw({ level, on, step_s, still }) {
    const { width, height } = this.surface;
    const context = this.surface.clear();
    if (!still) this.turn += 0.1 * on * step_s;
    const opening = still ? 0.7 : level;
    const radius = Math.min(width, height) * (0.08 + 0.14 * opening);
    const reach = radius * (0.25 + 0.7 * opening);
    const colour = COOL.map((cool, k) => Math.round(cool + (WARM[k] - cool) * on));
    context.fillStyle = `rgba(${colour}, ${0.07 + 0.11 * level})`;
    for (const [scale, direction] of [
      [1, 1],
      [0.5, -1],
    ]) {
      for (let petal = 0; petal < PETALS; petal++) {
        const angle = direction * this.turn + (2 * Math.PI * petal) / PETALS;
        const [x, y] = [
          width / 2 + scale * reach * Math.cos(angle),
          0.46 * height + scale * reach * Math.sin(angle),
        ];
        context.beginPath();
        context.arc(x, y, scale * radius, 0, 2 * Math.PI);
        context.fill();
      }
    }
  }
}
