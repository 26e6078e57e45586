import { scoreName, signed } from "../lib/names.js";
import { PAINT, zColour } from "./colours.js";
import { Surface } from "./surface.js";

const [ROW_PX, NAME_PX, VALUE_PX, AXIS_PX] = [19, 150, 50, 15];
// Rows that changed places at every frame could not be read.
const RANK_EVERY_MS = 3000;

/** The protocol's scores against its limits: all of them if they fit, else those furthest from the target. */
export class Bars {
  constructor() {
    this.surface = new Surface(
      "The selected scores against the threshold",
      () => (this.rankedAt = -Infinity),
    );
    this.element = this.surface.canvas;
    this.setScores([]);
  }

  setScores(ids) {
    this.ids = ids;
    this.rows = [];
    /** Each score's distance from the target, summed since the last ranking: one instant would rank chance. */
    this.distance = new Float32Array(ids.length);
    this.rankedAt = -Infinity;
  }

  rank() {
    const room = Math.floor((this.surface.height - AXIS_PX) / ROW_PX);
    const all = [...this.ids.keys()];
    const { distance } = this;
    const cut = distance.slice().sort().at(-room) ?? 0;
    const furthest = all.filter((i) => distance[i] >= cut).sort((a, b) => distance[b] - distance[a]);
    this.rows = furthest.slice(0, room).sort((a, b) => a - b);
    this.rankedAt = performance.now();
    distance.fill(0);
  }

  /** `details` is the feed's message of that name, or null. */
  draw(details, target) {
    const { width, height } = this.surface;
    const context = this.surface.clear();
    context.fillStyle = PAINT.muted;
    context.textAlign = "center";
    if (details?.z.length !== this.ids.length)
      return context.fillText("No scores now", width / 2, height / 2);
    const { z, lower, upper } = details;
    z.forEach((value, i) => (this.distance[i] += Math.abs((value ?? target) - target)));
    if (z[0] != null && performance.now() - this.rankedAt > RANK_EVERY_MS) this.rank();
    const span = Math.max(4, -1.25 * lower, 1.25 * upper);
    const x = (value) =>
      NAME_PX + ((width - NAME_PX - VALUE_PX) * (1 + Math.max(-1, Math.min(1, value / span)))) / 2;

    context.fillStyle = PAINT.soft;
    context.fillRect(x(lower), AXIS_PX, x(upper) - x(lower), height);
    context.fillStyle = PAINT.muted;
    context.fillRect(x(target) - 0.5, AXIS_PX, 1, height);
    context.textBaseline = "middle";
    for (const [limit, side] of [
      [lower, "right"],
      [upper, "left"],
    ]) {
      context.textAlign = side;
      context.fillText(signed(limit), x(limit) + (side === "left" ? -4 : 4), 7);
    }
    this.rows.forEach((score, row) => {
      const y = AXIS_PX + (row + 0.5) * ROW_PX;
      context.fillStyle = PAINT.ink;
      context.textAlign = "left";
      context.fillText(scoreName(this.ids[score]), 0, y, NAME_PX - 6);
      const value = z[score];
      if (value == null) return;
      context.textAlign = "right";
      context.fillText(signed(value), width - 15, y);
      const outlier = value < lower || value > upper;
      const slope = details.slope[score];
      if (outlier && slope != null) {
        context.fillStyle = slope <= 0 ? PAINT.good : PAINT.warn;
        context.fillText(slope <= 0 ? "✓" : "✗", width, y);
      }
      context.fillStyle = outlier ? zColour(2.6 * Math.sign(value - target)) : "#7d8d99";
      context.fillRect(x(target), y - 5, x(value) - x(target), 10);
    });
  }
}
