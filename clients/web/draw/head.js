// The head seen from above, nose up, its left on the left. The scalp is the unit circle, and y points down.

import { h, svg } from "../lib/dom.js";

// Each site's angle from the vertex and its azimuth clockwise from the nose, in degrees, on an ideal sphere.
// prettier-ignore
const ANGLES = {
  Fp1: [90, -18], Fp2: [90, 18],
  F7: [90, -54], F3: [58, -40], Fz: [45, 0], F4: [58, 40], F8: [90, 54],
  T3: [90, -90], C3: [45, -90], Cz: [0, 0], C4: [45, 90], T4: [90, 90],
  T5: [90, -126], P3: [58, -140], Pz: [45, 180], P4: [58, 140], T6: [90, 126],
  O1: [90, -162], O2: [90, 162],
};
const RIM_DEGREES = 108;
const RADIANS = Math.PI / 180;

export const SITES = Object.keys(ANGLES);

export const POSITIONS = Object.fromEntries(
  Object.entries(ANGLES).map(([site, [polar, azimuth]]) => {
    const radius = polar / RIM_DEGREES;
    return [site, [radius * Math.sin(azimuth * RADIANS), -radius * Math.cos(azimuth * RADIANS)]];
  }),
);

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

/** A head with an element of the caller's making at each site. */
export function siteHead(sites, build) {
  const pins = sites
    .filter((site) => site in POSITIONS)
    .map((site) => {
      const pin = build(site);
      pin.classList.add("pin");
      [pin.style.left, pin.style.top] = POSITIONS[site].map((at) => `${50 + 50 * at}%`);
      return pin;
    });
  return head(pins);
}

export const siteDots = (sites) =>
  sites.map((site) =>
    svg("circle", { cx: 100 * POSITIONS[site][0], cy: 100 * POSITIONS[site][1], r: 2, class: "dot" }),
  );
