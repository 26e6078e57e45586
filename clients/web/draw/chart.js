import { h, svg } from "../lib/dom.js";

const [WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM] = [320, 170, 46, 14, 12, 26];
const MAX_LABELS = 6;

/** A line from `bottom` to `top` through points of {label, value}. A null value leaves its place empty. */
export function lineChart(title, points, top, format, bottom = 0) {
  const x = (i) => LEFT + ((i + 0.5) / points.length) * (WIDTH - LEFT - RIGHT);
  const y = (value) => HEIGHT - BOTTOM - ((value - bottom) / (top - bottom)) * (HEIGHT - TOP - BOTTOM);
  const known = points.map((point, i) => ({ ...point, i })).filter((point) => point.value != null);
  const words = ({ label, value }) => `${label}: ${format(value)}`;
  const every = Math.ceil(points.length / MAX_LABELS);
  const picture = svg(
    "svg",
    {
      viewBox: `0 0 ${WIDTH} ${HEIGHT}`,
      role: "img",
      "aria-label": `${title}. ${known.map(words).join("; ")}`,
    },
    [bottom, (bottom + top) / 2, top].map((tick) => [
      svg("line", { x1: LEFT, x2: WIDTH - RIGHT, y1: y(tick), y2: y(tick) }),
      svg("text", { x: LEFT - 6, y: y(tick) + 4, "text-anchor": "end" }, format(tick)),
    ]),
    points.map(
      ({ label }, i) =>
        i % every === 0 && svg("text", { x: x(i), y: HEIGHT - 7, "text-anchor": "middle" }, label),
    ),
    svg("polyline", { points: known.map(({ i, value }) => `${x(i)},${y(value)}`).join(" ") }),
    known.map((point) =>
      svg("circle", { cx: x(point.i), cy: y(point.value), r: 4 }, svg("title", null, words(point))),
    ),
  );
  return h("figure", { class: "chart" }, h("figcaption", null, title), picture);
}
