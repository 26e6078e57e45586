// The head seen from above, nose up, its left on the left. The scalp is the unit circle, and y points down.

import { h, svg } from "../lib/dom.js";

// Each 10-10 site's angle from the vertex and its azimuth clockwise from the nose, in degrees, on an ideal
// sphere whose equator passes through Fpz and T3. The reports' figures read the same file.
const ANGLES = await (await fetch(new URL("sites.json", import.meta.url))).json();

const RIM_DEGREES = 108;
const RADIANS = Math.PI / 180;
// The lowest ring (F9, TP9, Iz) lies beyond the rim. Maps pull it in this far, so that its colour shows.
const MAX_MAP_RADIUS = 0.95;
// A pin's greatest width in head radii: where the sites leave room for it, and on a dense cap.
const [ROOMY_PIN, DENSE_PIN] = [0.27, 0.2];

export const SITES = Object.keys(ANGLES);
export const EARS = ["A1", "A2"];

export const hasPosition = (channel) => Object.hasOwn(ANGLES, channel);

function position(site, maxRadius = Infinity) {
  const [polar, azimuth] = ANGLES[site];
  const radius = Math.min(polar / RIM_DEGREES, maxRadius);
  return [radius * Math.sin(azimuth * RADIANS), -radius * Math.cos(azimuth * RADIANS)];
}

export const POSITIONS = Object.fromEntries(SITES.map((site) => [site, position(site, MAX_MAP_RADIUS)]));

/** Part of the usual cap is shown within the whole of it, so that a missing site stands out. */
export const sitesToShow = (usual, channels) =>
  channels.every((name) => usual.includes(name) || EARS.includes(name))
    ? [...new Set([...usual, ...channels])]
    : channels;

/** The unit vector on the sphere that a point of the drawing stands for. */
export function onSphere([x, y]) {
  const radius = Math.hypot(x, y);
  const polar = radius * RIM_DEGREES * RADIANS;
  const spread = radius && Math.sin(polar) / radius;
  return [x * spread, y * spread, Math.cos(polar)];
}

/** The outline, nose, ears and side letters, with `layers` on the scalp beneath them and `marks` on top. */
export function head(layers, ...marks) {
  const outline = svg(
    "svg",
    { viewBox: "-120 -120 240 240", "aria-hidden": "true" },
    svg("circle", { r: 100, class: "outline" }),
    svg("path", { d: "M-13-99 0-116 13-99M-99-17c-15-8-15 42 0 34M99-17c15-8 15 42 0 34", class: "outline" }),
    svg("text", { x: -101, y: -78, class: "side" }, "L"),
    svg("text", { x: 101, y: -78, class: "side" }, "R"),
    marks,
  );
  return h("div", { class: "head" }, h("div", { class: "scalp" }, layers), outline);
}

/** A head with an element of the caller's making at each site. Channels with no position go in a row below. */
export function siteHead(sites, build) {
  const placed = sites.filter(hasPosition);
  const points = placed.map((site) => position(site));
  // No pin is wider than the way to its nearest neighbour, so none covers another.
  const room = points.map(([x, y], i) =>
    Math.min(...points.map(([u, v], j) => (i === j ? Infinity : 0.97 * Math.hypot(x - u, y - v)))),
  );
  const dense = room.some((width) => width < ROOMY_PIN);
  const pins = placed.map((site, i) => {
    const pin = build(site);
    pin.classList.add("pin");
    [pin.style.left, pin.style.top] = points[i].map((at) => `${50 + 50 * at}%`);
    const width = `${50 * Math.min(room[i], dense ? DENSE_PIN : ROOMY_PIN)}cqw`;
    Object.assign(pin.style, { width, height: width, fontSize: `min(12px, 0.35 * ${width})` });
    return pin;
  });
  const others = sites.filter((site) => !hasPosition(site)).map(build);
  return h(
    "div",
    { class: dense ? "sites dense" : "sites" },
    pins.length > 0 && head(pins),
    others.length > 0 && h("div", { class: "chips" }, others),
  );
}

export const siteDots = (sites) =>
  sites.map((site) =>
    svg("circle", { cx: 100 * POSITIONS[site][0], cy: 100 * POSITIONS[site][1], r: 2, class: "dot" }),
  );
