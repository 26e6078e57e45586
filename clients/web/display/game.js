import { Surface } from "../draw/surface.js";

// Each ridge's height, speed and colour, the furthest first.
const RIDGES = [
  [0.72, 0.25, "#1b3850"],
  [0.8, 0.55, "#142c40"],
  [0.89, 1, "#0d1e2e"],
];
// Lengths are in units of the screen's shorter side.
const [SPEED_PER_S, STAR_SPACING] = [0.16, 0.32];

/** A balloon that climbs with the level, and while rewarded flies on, gathering stars. */
export class Game {
  flown = 0;

  constructor() {
    this.surface = new Surface("A balloon that flies on as you do well", () => {});
    this.element = this.surface.canvas;
  }

  draw({ level, on, step_s, still }) {
    const { width, height } = this.surface;
    const context = this.surface.clear();
    const unit = Math.min(width, height);
    if (!unit) return;
    if (!still) this.flown += SPEED_PER_S * on * step_s;
    const [x, y] = [0.3 * width, height * (0.62 - 0.38 * (still ? 0.7 : level))];

    for (const [top, speed, colour] of RIDGES) {
      context.fillStyle = colour;
      context.beginPath();
      context.moveTo(0, height);
      for (let across = 0; across < width + 12; across += 12) {
        const along = across / unit + speed * this.flown + 40 * top;
        context.lineTo(
          across,
          top * height + unit * (0.035 * Math.sin(3.1 * along) + 0.015 * Math.sin(7.3 * along)),
        );
      }
      context.lineTo(width + 12, height);
      context.fill();
    }
    for (let star = Math.ceil(this.flown / STAR_SPACING); ; star++) {
      const ahead = star * STAR_SPACING - this.flown;
      if (x + (ahead - 0.05) * unit > width) break;
      // A near star is drawn to the balloon, and fades into it.
      const apart = Math.min(1, ahead / STAR_SPACING);
      const own = height * (0.33 + 0.12 * Math.sin(1.7 * star));
      context.fillStyle = `rgba(245, 215, 140, ${apart * (0.35 + 0.6 * on)})`;
      drawStar(context, x + ahead * unit, y + (own - y) * apart, 0.02 * unit);
    }
    drawBalloon(context, x, y, 0.085 * unit, on);
  }
}

function drawStar(context, x, y, radius) {
  context.beginPath();
  for (let corner = 0; corner < 10; corner++) {
    const reach = corner % 2 ? 0.45 * radius : radius;
    context.lineTo(
      x + reach * Math.sin((corner * Math.PI) / 5),
      y - reach * Math.cos((corner * Math.PI) / 5),
    );
  }
  context.fill();
}

const ENVELOPE = new Path2D("M-.25 1.25C-.5.9-1 .55-1 0A1 1 0 0 1 1 0C1 .55.5.9.25 1.25Z");
const BASKET = new Path2D(
  "M-.25 1.25-.17 1.52H.17L.25 1.25H.22L.14 1.5H-.14L-.22 1.25ZM-.19 1.5H.19L.15 1.78H-.15Z",
);

function drawBalloon(context, x, y, radius, glow) {
  context.save();
  context.translate(x, y);
  context.scale(radius, radius);
  context.fillStyle = "#8a7358";
  context.fill(BASKET);
  // Narrower copies of the envelope make its stripes.
  for (const [narrowing, hue] of [
    [1, 24],
    [0.68, 42],
    [0.4, 24],
  ]) {
    context.scale(narrowing, 1);
    context.fillStyle = `hsl(${hue} ${15 + 60 * glow}% ${hue / 2 + 22 + 24 * glow}%)`;
    context.fill(ENVELOPE);
  }
  context.restore();
}
