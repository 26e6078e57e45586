// Skies and plants that the games share. Each plant stands at the origin and is about 10 units tall.

import { box, disc, line, placed, ridge, scatter, shape } from "./paint.js";

/** @import {Pen} from "./paint.js" */
/** @typedef {{sky: string[], light: string, night?: boolean}} Sky */

const CLOUD = "M-9 0A3 3 0 0 1-7.5-5.6 4.6 4.6 0 0 1 .5-8 4 4 0 0 1 6.6-5.2 2.7 2.7 0 0 1 8 0Z";

/** @type {(pen: Pen, colour: string, x: number, y: number, scale: number) => void} */
export const cloud = (pen, colour, x, y, scale) => placed(pen, x, y, scale, () => shape(pen, colour, CLOUD));

/**
 * Four clouds across the stage, between the heights `top` and `bottom`.
 * @type {(pen: Pen, colour: string, width: number, top: number, bottom: number, seed: number) => void}
 */
export function clouds(pen, colour, width, top, bottom, seed) {
  for (let i = 0; i < 4; i++) {
    const [x, y] = [(width * (i + scatter(i, seed))) / 4, top + (bottom - top) * scatter(i, 7)];
    cloud(pen, colour, x, y, 0.6 + 0.5 * scatter(i));
  }
}

/**
 * The sky down to `horizon`, with its sun, or its moon and stars.
 * @type {(pen: Pen, theme: Sky, view: {width: number, top: number}, horizon: number, seed: number) => void}
 */
export function sky(pen, theme, { width, top }, horizon, seed) {
  const gradient = pen.createLinearGradient(0, top, 0, horizon);
  theme.sky.forEach((colour, i) => gradient.addColorStop(i / (theme.sky.length - 1), colour));
  pen.fillStyle = gradient;
  pen.fillRect(0, top, width, 101 - top);
  for (let star = 0; theme.night && star < 90; star++) {
    const y = top + (horizon - top) * 0.85 * scatter(star, 2);
    disc(pen, "#fffbe8b0", width * scatter(star, 1), y, 0.1 + 0.22 * scatter(star, 3));
  }
  const [x, y] = [width * (0.7 + 0.14 * scatter(seed, 4)), 24];
  for (const radius of [13, 9.5]) disc(pen, `${theme.light}22`, x, y, radius);
  disc(pen, theme.light, x, y, 6);
  if (!theme.night) return;
  disc(pen, "#00000018", x - 2, y - 1.5, 1.4);
  disc(pen, "#00000018", x + 2, y + 2, 1);
}

/** @type {(pen: Pen, colour: string, width: number, foot: number, height: number, seed: number) => void} */
export function mountains(pen, colour, width, foot, height, seed) {
  const peaks = (/** @type {number} */ x) => Math.abs((((x % 2) + 2) % 2) - 1);
  ridge(
    pen,
    colour,
    width,
    (x) => foot - height * (0.7 * peaks(x / 24 + seed) + 0.3 * peaks(x / 9 + 2.3 * seed)),
  );
}

/** @type {Record<string, (pen: Pen, leaves: string) => void>} */
export const PLANTS = {
  oak(pen, leaves) {
    box(pen, "#7a5638", -0.55, -4.5, 1.1, 4.5, 0.3);
    shape(pen, leaves, "M-2-3.6A2.2 2.2 0 0 1-2.8-7.7 2.9 2.9 0 0 1 2.8-7.7 2.2 2.2 0 0 1 2-3.6Z");
    disc(pen, "#ffffff26", -0.9, -7.9, 1.3);
  },
  pine(pen, leaves) {
    box(pen, "#6b4a32", -0.45, -2, 0.9, 2);
    shape(pen, leaves, "M-3.2-1.6-1.3-4.6H-2.3L-.8-7.2H-1.5L0-10.4 1.5-7.2H.8L2.3-4.6H1.3L3.2-1.6Z");
    shape(pen, "#ffffff26", "M-3.2-1.6-1.3-4.6H-2.3L-.8-7.2H-1.5L0-10.4V-1.6Z");
  },
  palm(pen, leaves) {
    line(pen, "#96703f", 0.8, "M0 0Q.9-4 0-8");
    shape(pen, leaves, "M0-8Q-3-10-5-6.5-2.5-8.3 0-8Q3-10 5-6.5 2.5-8.3 0-8Z");
    shape(pen, leaves, "M0-8Q-1-11.5-4-10.5-1.5-10 0-8Q1-11.5 4-10.5 1.5-10 0-8Z");
  },
  cactus(pen, leaves) {
    line(pen, leaves, 1.7, "M0-.5V-8");
    line(pen, leaves, 1.1, "M0-3H-1.4Q-2.3-3-2.3-4V-5.6M0-4.4H1.4Q2.3-4.4 2.3-5.4V-6.8");
    disc(pen, "#f9a8c9", 0, -9, 0.55);
  },
};
