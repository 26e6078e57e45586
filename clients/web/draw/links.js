import { Z_LIMIT, zColour } from "./colours.js";
import { POSITIONS, head, siteDots } from "./head.js";
import { Surface } from "./surface.js";

/** All 171 links at once would hide the few that matter. */
export const LINK_FLOOR = 1;
/** Of a dense cap's 2,016 pairs, only the furthest are drawn: as many as the 19 sites have. */
const MAX_LINKS = 171;

/** One Z score for each pair of sites, as a line that thickens with its distance from the norm. */
export class LinkMap {
  constructor(label, pairs) {
    this.ends = pairs.map((pair) => pair.flatMap((site) => POSITIONS[site]));
    this.z = [];
    this.surface = new Surface(label, () => this.draw(this.z));
    this.element = head(this.surface.canvas, siteDots([...new Set(pairs.flat())]));
  }

  /** `z` follows the pairs, with NaN where a score is withheld. */
  draw(z) {
    this.z = z;
    const context = this.surface.clear();
    if (!z.some(Number.isFinite)) return;
    const radius = this.surface.width / 2;
    context.fillStyle = zColour(0);
    context.fillRect(0, 0, 2 * radius, 2 * radius);
    const shown = [...z.keys()].filter((i) => Math.abs(z[i]) > LINK_FLOOR);
    for (const i of shown.sort((a, b) => Math.abs(z[a]) - Math.abs(z[b])).slice(-MAX_LINKS)) {
      const [x1, y1, x2, y2] = this.ends[i].map((at) => radius * (1 + at));
      context.strokeStyle = zColour(z[i]);
      context.lineWidth = Math.min(Math.abs(z[i]), Z_LIMIT);
      context.beginPath();
      context.moveTo(x1, y1);
      context.lineTo(x2, y2);
      context.stroke();
    }
  }
}
