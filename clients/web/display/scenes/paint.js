// Small tools for drawing scenes. Lengths are in the stage's units.

/** @typedef {CanvasRenderingContext2D} Pen */

/** A number from 0 to 1 that looks random, but is always the same for the same arguments. */
export function scatter(/** @type {number} */ index, seed = 0) {
  const wave = 43758.5453 * Math.sin(12.9898 * index + 78.233 * seed + 1.7);
  return wave - Math.floor(wave);
}

/** @type {<T>(list: readonly T[], index: number) => T} */
export const inTurn = (list, index) => list[((index % list.length) + list.length) % list.length];

export const clamp = (/** @type {number} */ value, low = 0, high = 1) => Math.max(low, Math.min(high, value));

/** @type {Map<string, Path2D>} */
const paths = new Map();

/** @param {string} outline an SVG path that never changes, since each one is kept */
function pathOf(outline) {
  const path = paths.get(outline) ?? new Path2D(outline);
  paths.set(outline, path);
  return path;
}

/** @type {(pen: Pen, colour: string, outline: string) => void} */
export function shape(pen, colour, outline) {
  pen.fillStyle = colour;
  pen.fill(pathOf(outline));
}

/** @type {(pen: Pen, colour: string, width: number, outline: string) => void} */
export function line(pen, colour, width, outline) {
  [pen.strokeStyle, pen.lineWidth] = [colour, width];
  pen.stroke(pathOf(outline));
}

/** @type {(pen: Pen, colour: string, x: number, y: number, radius: number, tall?: number) => void} */
export function disc(pen, colour, x, y, radius, tall = radius) {
  pen.fillStyle = colour;
  pen.beginPath();
  pen.ellipse(x, y, Math.max(0, radius), Math.max(0, tall), 0, 0, 2 * Math.PI);
  pen.fill();
}

/** @type {(pen: Pen, colour: string, x: number, y: number, width: number, height: number, round?: number) => void} */
export function box(pen, colour, x, y, width, height, round = 0) {
  pen.fillStyle = colour;
  pen.beginPath();
  pen.roundRect(x, y, width, height, round);
  pen.fill();
}

/** @type {(pen: Pen, colour: string, text: string, x: number, y: number, size: number, widest?: number) => void} */
export function write(pen, colour, text, x, y, size, widest = Infinity) {
  // Browsers space the letters of a tiny font badly, so a usual one is scaled down.
  placed(pen, x, y, size / 20, () => {
    [pen.fillStyle, pen.textAlign] = [colour, "center"];
    pen.font = '600 20px system-ui, "Liberation Sans", sans-serif';
    pen.fillText(text, 0, 0, Math.min(1e4, (20 * widest) / size));
  });
}

/**
 * Draws about another origin, scaled and then turned.
 * @type {(pen: Pen, x: number, y: number, scale: number, draw: () => void, turn?: number) => void}
 */
export function placed(pen, x, y, scale, draw, turn = 0) {
  pen.save();
  pen.translate(x, y);
  pen.scale(scale, scale);
  pen.rotate(turn);
  draw();
  pen.restore();
}

/**
 * Fills from a skyline down to the bottom of the stage, or to `floor`.
 * @type {(pen: Pen, colour: string, width: number, skyline: (x: number) => number, floor?: number) => void}
 */
export function ridge(pen, colour, width, skyline, floor = 101) {
  pen.fillStyle = colour;
  pen.beginPath();
  pen.moveTo(0, floor);
  for (let x = 0; x < width + 2; x += 2) pen.lineTo(x, skyline(x));
  pen.lineTo(width + 2, floor);
  pen.fill();
}

/** Rolling hills, from −1 to 1. */
export const rolling = (/** @type {number} */ x, seed = 0) =>
  0.65 * Math.sin(x / 17 + 5 * seed) + 0.35 * Math.sin(x / 7.3 + 3 * seed);

export const STAR = "M0-1 .26-.36.95-.31.43.14.59.81 0 .45-.59.81-.43.14-.95-.31-.26-.36Z";
