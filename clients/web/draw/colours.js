// The fixed Z scale: blue below the norm, red above. These two hues stay apart in the common colour blindnesses.

export const Z_LIMIT = 3;
export const PAINT = {
  ink: "#1d2b36",
  muted: "#5a6b78",
  line: "#dde4e9",
  good: "#0f766e",
  soft: "#d3ece8",
  warn: "#b45309",
  fault: "#fde7c2",
  removed: "#6db3e8",
};

// ColorBrewer's seven-class RdBu (Cynthia Brewer, Apache 2.0), one class for each whole Z.
// prettier-ignore
const STOPS = [
  [33, 102, 172], [103, 169, 207], [209, 229, 240], [247, 247, 247],
  [253, 219, 199], [239, 138, 98], [178, 24, 43],
];
const STEPS = 255;

/** Red, green and blue for each step from −3 to +3. */
export const SCALE = Array.from({ length: STEPS }, (_, step) => {
  const at = (step / (STEPS - 1)) * (STOPS.length - 1);
  const low = Math.min(Math.floor(at), STOPS.length - 2);
  return STOPS[low].map((value, k) => Math.round(value + (STOPS[low + 1][k] - value) * (at - low)));
});
const CSS = SCALE.map((rgb) => `rgb(${rgb})`);

export const zStep = (z) => Math.round((Math.max(-1, Math.min(1, z / Z_LIMIT)) + 1) * ((STEPS - 1) / 2));

export const zColour = (z) => CSS[zStep(z)];
