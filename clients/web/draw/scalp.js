import { h } from "../lib/dom.js";
import { SCALE, zStep } from "./colours.js";
import { POSITIONS, head, onSphere, siteDots } from "./head.js";
import { fit, kernel } from "./spline.js";

// The browser enlarges the small image smoothly, at no cost to the page.
const SIZE = 40;
// Colour fades out between these distances from the nearest scored site, so that a few electrodes, or a
// withheld one, never paint scalp that was not measured. All 19 sites cover the head.
const [SOLID_REACH, FADED_REACH] = [0.32, 0.44];

let latest;

/** What depends only on the sites, shared by the maps of a panel. */
function geometry(sites) {
  if (latest?.key === sites.join()) return latest;
  const points = sites.map((site) => POSITIONS[site]);
  const vectors = points.map(onSphere);
  const kernels = new Float64Array(SIZE * SIZE * sites.length);
  const cover = new Uint8ClampedArray(kernels.length);
  for (let pixel = 0, at = 0; pixel < SIZE * SIZE; pixel++) {
    const [x, y] = [pixel % SIZE, Math.floor(pixel / SIZE)].map((index) => (2 * index + 1) / SIZE - 1);
    const vector = onSphere([x, y]);
    for (let i = 0; i < sites.length; i++, at++) {
      kernels[at] = kernel(vector, vectors[i]);
      cover[at] =
        (255 * (FADED_REACH - Math.hypot(x - points[i][0], y - points[i][1]))) / (FADED_REACH - SOLID_REACH);
    }
  }
  latest = {
    key: sites.join(),
    kernels,
    cover,
    between: vectors.map((a) => vectors.map((b) => kernel(a, b))),
  };
  return latest;
}

/** One Z score for each site, interpolated over the scalp. */
export class ScalpMap {
  constructor(label, sites) {
    const canvas = h("canvas", { width: SIZE, height: SIZE, role: "img", "aria-label": label });
    this.context = canvas.getContext("2d");
    this.image = this.context.createImageData(SIZE, SIZE);
    this.geometry = geometry(sites);
    this.element = head(canvas, siteDots(sites));
  }

  /** `z` follows the sites, with NaN where a score is withheld. */
  draw(z) {
    const pixels = this.image.data.fill(0);
    if (z.some(Number.isFinite)) {
      const { kernels, cover, between } = this.geometry;
      const { weights, offset } = fit(between, z);
      const known = Uint8Array.from(z, (value) => Number(Number.isFinite(value)));
      // A spline overshoots between sites, and would show a Z that no electrode had.
      const [lowest, highest] = [Math.min, Math.max].map((end) => end(...z.filter(Number.isFinite)));
      for (let byte = 0, at = 0; byte < pixels.length; byte += 4) {
        let value = offset;
        let opacity = 0;
        for (let i = 0; i < known.length; i++, at++) {
          value += weights[i] * kernels[at];
          if (cover[at] > opacity && known[i]) opacity = cover[at];
        }
        const rgb = SCALE[zStep(Math.max(lowest, Math.min(highest, value)))];
        pixels[byte] = rgb[0];
        pixels[byte + 1] = rgb[1];
        pixels[byte + 2] = rgb[2];
        pixels[byte + 3] = opacity;
      }
    }
    this.context.putImageData(this.image, 0, 0);
  }
}
