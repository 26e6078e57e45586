import { meterShare } from "../../draw/meter.js";
import { amount, bandName, percent } from "../../lib/names.js";
import { box, write } from "./paint.js";
import { Stage } from "./stage.js";

/** @import {Bar, Moment, Reward} from "../types.js" */
/** @import {Pen} from "./paint.js" */

// Large areas that change at once are all within a tenth of full luminance, so they cannot flash.
const [PAGE, WELL, MET, UNMET] = ["#0a1420", "#122233", "#115e52", "#34465e"];
const [MET_LIGHT, UNMET_LIGHT, INK, MUTED] = ["#6fe3c4", "#93a7c2", "#dbe7ef", "#9db0bf"];
const [BARS_BOTTOM, TRACE_TOP, TRACE_BOTTOM] = [57, 71, 91];
const [TRACE_S, POINT_S] = [60, 0.25];
const ARROWS = { up: "↑", down: "↓", toward: "to the norm" };

/**
 * A bar's words, and its height and threshold as shares of its length.
 * @param {Bar} bar
 * @param {number} index
 * @param {Reward | null} reward
 * @param {number} level
 * @returns {{name: string, figure: string, height: number, mark: number | null, met: boolean}}
 */
function readBar({ shows, threshold = null, band, direction = "up", unit }, index, reward, level) {
  if (shows !== "rule") {
    const [name, share] = shows === "level" ? ["Level", level] : ["Scores in range", reward?.inside ?? 0];
    const met = shows === "inside" ? share >= (threshold ?? 0) - 1e-6 : Boolean(reward?.on);
    return { name, figure: percent(reward && share), height: share, mark: threshold, met: met && !!reward };
  }
  const name = `${band ? bandName(band) : `Rule ${index + 1}`} ${ARROWS[direction]}`;
  const { value = null, threshold: limit = null, met = false } = reward?.rules?.[index] ?? {};
  if (value === null || limit === null) return { name, figure: "–", height: 0, mark: 0.5, met: false };
  const height = meterShare(value, limit, unit);
  return { name, figure: amount(value, unit === "Z" ? "Z" : "µV"), height, mark: 0.5, met };
}

/** A bar for each rule against its threshold, and the level over the last minute. */
export class Plain {
  /** @type {{level: number, on: number}[]} The means over each POINT_S, oldest first. */
  #trace = [];
  #sums = { level: 0, on: 0, seconds: 0 };

  constructor(redraw = () => {}) {
    this.stage = new Stage("A bar for each rule against its threshold, and the last minute", redraw);
    this.element = this.stage.element;
  }

  /** @param {Moment} moment */
  draw(moment) {
    const { stage } = this;
    this.#remember(moment);
    const pen = stage.begin("", (pen) => {
      box(pen, PAGE, 0, stage.top, stage.width, 100 - stage.top);
      box(pen, WELL, 0.1 * stage.width, TRACE_TOP - 1, 0.8 * stage.width, TRACE_BOTTOM - TRACE_TOP + 4, 1);
      write(pen, MUTED, "1 minute ago", 0.1 * stage.width + 7, 97.5, 2.2);
      write(pen, MUTED, "Now", 0.9 * stage.width - 2.5, 97.5, 2.2);
    });
    if (!pen) return;
    this.#drawBars(pen, moment);
    this.#drawTrace(pen, moment.still);
  }

  /** @param {Moment} moment */
  #remember({ level, on, step_s }) {
    const sums = this.#sums;
    sums.level += level * step_s;
    sums.on += on * step_s;
    sums.seconds += step_s;
    if (sums.seconds < POINT_S) return;
    const point = { level: sums.level / sums.seconds, on: sums.on / sums.seconds };
    this.#trace = [...this.#trace.slice(1 - TRACE_S / POINT_S), point];
    const over_s = sums.seconds - POINT_S;
    this.#sums = { level: point.level * over_s, on: point.on * over_s, seconds: over_s };
  }

  /** @type {(pen: Pen, moment: Moment) => void} */
  #drawBars(pen, { bars, reward, level, on, still }) {
    const { width, top } = this.stage;
    const [pitch, length] = [Math.min(34, (0.8 * width) / bars.length), BARS_BOTTOM - top - 17];
    bars.forEach((bar, index) => {
      const { name, figure, height, mark, met } = readBar(bar, index, reward, level);
      const [x, half] = [width / 2 + pitch * (index - (bars.length - 1) / 2), 0.27 * pitch];
      const tall = length * (still ? 1 : height);
      box(pen, WELL, x - half, BARS_BOTTOM - length, 2 * half, length, 1);
      box(pen, met ? MET : UNMET, x - half, BARS_BOTTOM - tall, 2 * half, tall);
      box(pen, met ? MET_LIGHT : UNMET_LIGHT, x - half, BARS_BOTTOM - tall - 0.4, 2 * half, 0.8);
      if (mark !== null && !still)
        box(pen, "#f2c14e", x - 1.3 * half, BARS_BOTTOM - length * mark - 0.2, 2.6 * half, 0.4);
      write(pen, INK, name, x, BARS_BOTTOM + 4.6, 3, 0.95 * pitch);
      write(
        pen,
        met ? MET_LIGHT : MUTED,
        `${met ? "✓ " : ""}${figure}`,
        x,
        BARS_BOTTOM + 8.6,
        2.5,
        0.95 * pitch,
      );
    });
    box(pen, on > 0.5 ? MET : WELL, width / 2 - 11, top + 7.5, 22, 6, 3);
    write(pen, on > 0.5 ? MET_LIGHT : "#4d6178", "Reward", width / 2, top + 11.5, 3);
  }

  /** @type {(pen: Pen, still: boolean) => void} */
  #drawTrace(pen, still) {
    // It creeps along, which reduced motion rules out.
    if (still)
      return write(pen, MUTED, "The trace is off, for reduced motion.", this.stage.width / 2, 83, 2.5);
    const [right, pitch] = [0.9 * this.stage.width, (0.8 * this.stage.width * POINT_S) / TRACE_S];
    const left = right - pitch * this.#trace.length;
    pen.beginPath();
    this.#trace.forEach(({ level, on }, i) => {
      const [x, y] = [left + pitch * i, TRACE_BOTTOM - (TRACE_BOTTOM - TRACE_TOP) * level];
      pen.fillStyle = MET;
      if (on > 0.5) pen.fillRect(x, y, 1.15 * pitch, TRACE_BOTTOM + 2 - y);
      pen.lineTo(x + pitch / 2, y);
    });
    [pen.strokeStyle, pen.lineWidth] = [UNMET_LIGHT, 0.25];
    pen.stroke();
  }
}
