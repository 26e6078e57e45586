import { Surface } from "../../draw/surface.js";
import { STAR, placed, scatter, shape } from "./paint.js";

/** @import {Pen} from "./paint.js" */

const [HEIGHT, LEAST_WIDTH] = [100, 125];
const SPARKLE_S = 0.7;

/**
 * A canvas on which a scene is drawn in its own units: from 0 to `width` across, and from `top` to 100 down.
 * `top` is 0, but above that on an upright screen.
 */
export class Stage {
  width = 0;
  top = 0;
  #backdrop = document.createElement("canvas");
  #backdropKey = "";
  /** @type {{x: number, y: number, colour: string, angle: number, speed: number, age_s: number}[]} */
  #sparkles = [];
  #sparkled = 0;

  /**
   * @param {string} label for screen readers
   * @param {() => void} redraw is called when the canvas has been wiped by a change of size
   */
  constructor(label, redraw) {
    this.surface = new Surface(label, redraw);
    this.element = this.surface.canvas;
  }

  /**
   * Starts a picture from its backdrop, which is painted anew only when `key` or the size changes.
   * @param {unknown} key
   * @param {(pen: Pen) => void} paintBackdrop
   * @returns {Pen | null} null while the canvas has no size
   */
  begin(key, paintBackdrop) {
    const { width, height } = this.element;
    if (!this.surface.width || !width || !height) return null;
    const unit = Math.min(height / HEIGHT, width / LEAST_WIDTH);
    [this.width, this.top] = [width / unit, HEIGHT - height / unit];
    const prepare = (/** @type {Pen} */ pen) => {
      pen.setTransform(unit, 0, 0, unit, 0, -this.top * unit);
      pen.lineCap = pen.lineJoin = "round";
      return pen;
    };
    const wholeKey = `${width} ${height} ${key}`;
    if (wholeKey !== this.#backdropKey) {
      this.#backdropKey = wholeKey;
      Object.assign(this.#backdrop, { width, height });
      paintBackdrop(prepare(/** @type {Pen} */ (this.#backdrop.getContext("2d", { alpha: false }))));
    }
    const pen = this.surface.context;
    pen.resetTransform();
    pen.drawImage(this.#backdrop, 0, 0);
    return prepare(pen);
  }

  /** @type {(x: number, y: number, colour: string, count: number) => void} */
  sparkle(x, y, colour, count) {
    for (let i = 0; i < count; i++) {
      const chance = scatter(this.#sparkled++);
      const angle = (2 * Math.PI * (i + chance)) / count;
      this.#sparkles.push({ x, y, colour, angle, speed: 9 + 8 * chance, age_s: 0 });
    }
  }

  /** @type {(pen: Pen, moment: {step_s: number, still: boolean}) => void} */
  drawSparkles(pen, { step_s, still }) {
    this.#sparkles = this.#sparkles.filter((one) => !still && (one.age_s += step_s) < SPARKLE_S);
    for (const { x, y, colour, angle, speed, age_s } of this.#sparkles) {
      const left = 1 - age_s / SPARKLE_S;
      const reach = 3 + speed * (1 - left ** 2);
      const [across, down] = [x + reach * Math.cos(angle), y + reach * Math.sin(angle)];
      placed(pen, across, down, 1.7 * left, () => shape(pen, colour, STAR), angle + 4 * age_s);
    }
  }
}
