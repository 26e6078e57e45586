// What moves into the garden over a course. Each sight stands at the origin.

import { PLANTS } from "./landscape.js";
import { box, disc, line, placed, shape } from "./paint.js";

/** @import {Pen} from "./paint.js" */

/**
 * In the order in which they come. `flowers` are those of the whole course; a quarter of an hour's training
 * grows about 150. `x` is a share of the width, and those with the lower `y` are further away.
 * @type {{flowers: number, name: string, x: number, y: number, draw: (pen: Pen) => void}[]}
 */
export const SIGHTS = [
  { flowers: 10, name: "a rabbit", x: 0.36, y: 71, draw: rabbit },
  { flowers: 45, name: "a pond", x: 0.76, y: 68, draw: pond },
  { flowers: 110, name: "a cottage", x: 0.2, y: 65, draw: cottage },
  { flowers: 220, name: "a beehive", x: 0.06, y: 71, draw: beehive },
  { flowers: 380, name: "ducks", x: 0.76, y: 68.1, draw: ducks },
  { flowers: 600, name: "a windmill", x: 0.91, y: 60, draw: windmill },
  { flowers: 900, name: "sheep", x: 0.62, y: 63, draw: sheep },
  { flowers: 1300, name: "a tree house", x: 0.07, y: 62, draw: treeHouse },
  { flowers: 1800, name: "a balloon", x: 0.27, y: 33, draw: balloon },
  { flowers: 2400, name: "a greenhouse", x: 0.34, y: 62, draw: greenhouse },
  { flowers: 3100, name: "a fountain", x: 0.93, y: 72, draw: fountain },
  { flowers: 3900, name: "a rainbow", x: 0.5, y: 0, draw: rainbow },
  { flowers: 4800, name: "a castle", x: 0.71, y: 52, draw: castle },
];

/** @param {Pen} pen */
function rabbit(pen) {
  disc(pen, "#fff", -2.8, -1.4, 0.9);
  disc(pen, "#e9ddd0", -0.4, -1.8, 2.4, 1.9);
  disc(pen, "#e9ddd0", 1.7, -3.6, 1.5);
  line(pen, "#e9ddd0", 0.9, "M1.2-4.5.6-7.2M2.1-4.5 2.3-7.3");
  disc(pen, "#3a2f33", 2.2, -3.8, 0.25);
  disc(pen, "#ee8fa6", 3.1, -3.4, 0.28);
}

/** @param {Pen} pen */
function pond(pen) {
  disc(pen, "#d9cfa4", 0, 0, 15, 4.2);
  disc(pen, "#62b7e3", 0, -0.2, 14, 3.5);
  line(pen, "#c4e8f8", 0.35, "M-9 .5H-5M5 1.5H9M-1-2H3");
  line(pen, "#3e7d46", 0.4, "M-13 1V-4M-14.2 1-15-3");
  line(pen, "#7a5638", 0.9, "M-13-4V-5.2M-15-3-15.2-4");
}

/** @param {Pen} pen */
function ducks(pen) {
  for (const [x, size] of [
    [3, 1],
    [-2, 0.6],
    [-5.5, 0.6],
  ]) {
    placed(pen, x, 0, size, () => {
      shape(pen, "#f58a2e", "M2.4-3.5 4-3 2.4-2.5Z");
      shape(pen, size < 1 ? "#ffe066" : "#fff", "M-3-2.4Q-1-1.4 2-2 3 0 1 .4H-1Q-2.6 0-3-2.4Z");
      disc(pen, size < 1 ? "#ffe066" : "#fff", 1.5, -3.1, 1.2);
      disc(pen, "#3a2f33", 1.8, -3.3, 0.22);
    });
  }
}

/** @param {Pen} pen */
function cottage(pen) {
  box(pen, "#a8705a", 4, -17, 2.2, 5);
  box(pen, "#fdf1d8", -8, -9, 16, 9);
  shape(pen, "#c9654a", "M-10-8.5-5.5-15H5.5L10-8.5Z");
  box(pen, "#4f86b0", -1.6, -6.2, 3.2, 6.2, 0.8);
  for (const x of [-6.3, 3.3]) box(pen, "#a8dcf2", x, -6.4, 3, 3, 0.4);
  line(pen, "#fff", 0.3, "M-4.8-6.4V-3.4M-6.3-4.9H-3.3M4.8-6.4V-3.4M3.3-4.9H6.3");
}

/** @param {Pen} pen */
function beehive(pen) {
  line(pen, "#7a5638", 0.6, "M-2.5 0V-1.6H2.5V0");
  shape(pen, "#f0b93b", "M-3-1.8Q-3.2-8 0-8T3-1.8Z");
  line(pen, "#c98d1d", 0.3, "M-2.8-3.6H2.8M-2.5-5.2H2.5M-1.8-6.7H1.8");
  disc(pen, "#5b3f1c", 0, -2.6, 0.8);
  for (const [x, y] of [
    [4.5, -7],
    [6.5, -4.5],
  ]) {
    disc(pen, "#fff", x, y - 0.5, 0.45);
    disc(pen, "#4a3b1c", x, y, 0.6, 0.4);
  }
}

/** @param {Pen} pen */
function windmill(pen) {
  shape(pen, "#f3e7d3", "M-4.5 0-2.6-15H2.6L4.5 0Z");
  shape(pen, "#a85a48", "M-3.3-15Q0-21 3.3-15Z");
  box(pen, "#7a5638", -1.1, -4, 2.2, 4, 0.8);
  for (let sail = 0; sail < 4; sail++) {
    const draw = () => {
      box(pen, "#fffaf0", 0, -11, 2.6, 8.5);
      line(pen, "#7a5638", 0.45, "M0 0V-11H2.6V-2.5H0M0-5.3H2.6M0-8.2H2.6");
    };
    placed(pen, 0, -15.5, 1, draw, 0.6 + (sail * Math.PI) / 2);
  }
}

/** @param {Pen} pen */
function sheep(pen) {
  for (const [x, y] of [
    [-3, 0],
    [4, -2],
  ]) {
    placed(pen, x, y, 0.9, () => {
      line(pen, "#4a4048", 0.5, "M-1.3 0V-2M1.3 0V-2");
      for (const across of [-1.5, 0, 1.5]) disc(pen, "#fffdf6", across, -2.8 - (across ? 0 : 0.4), 1.6);
      disc(pen, "#4a4048", 3, -3.4, 1, 0.85);
    });
  }
}

/** @param {Pen} pen */
function treeHouse(pen) {
  placed(pen, 0, 0, 2.3, () => PLANTS.oak(pen, "#3c8a55"));
  box(pen, "#d6a566", -3.4, -14, 6.8, 5);
  shape(pen, "#8a5a3c", "M-4.6-13.8 0-17.5 4.6-13.8ZM-5-9H5V-8.2H-5Z");
  disc(pen, "#5b3f2c", 0, -11.6, 1.2);
  line(pen, "#f1deb5", 0.3, "M2.6-8V0M4.4-8V0M2.6-6H4.4M2.6-4H4.4M2.6-2H4.4");
}

/** @param {Pen} pen */
function balloon(pen) {
  line(pen, "#7a5638", 0.2, "M-1.3-4-.9-1.6M1.3-4 .9-1.6");
  box(pen, "#9a7047", -1.1, -1.7, 2.2, 1.7, 0.4);
  shape(pen, "#ee6f8f", "M-1.3-4Q-5-7-5-10A5 5 0 0 1 5-10Q5-7 1.3-4Z");
  shape(pen, "#fff1cf", "M-.6-4Q-4-13 0-15 4-13 .6-4Z");
}

/** @param {Pen} pen */
function greenhouse(pen) {
  const walls = "M-6 0V-5L-3-8.5H3L6-5V0Z";
  shape(pen, "#c9eef0", walls);
  for (const x of [-4, 0, 4]) disc(pen, "#58a865", x, -1.7, 1.6);
  line(pen, "#fff", 0.4, `${walls}M-6-5H6M-2 0V-5L-1-8.5M2 0V-5L1-8.5`);
}

/** @param {Pen} pen */
function fountain(pen) {
  line(pen, "#bfe6fa", 0.5, "M0-6Q-2-13-4.5-2.5M0-6Q2-13 4.5-2.5");
  shape(pen, "#c9c5c0", "M-6-2.4H6L5 0H-5ZM-.7-2V-5H-2.6L-3-6H3L2.6-5H.7V-2Z");
  disc(pen, "#62b7e3", 0, -2.4, 5.6, 0.6);
}

/** @param {Pen} pen */
function rainbow(pen) {
  ["#f28b82", "#fbbc6b", "#fdf08a", "#9ade9a", "#8cc4f5", "#bfa3ee"].forEach((colour, band) => {
    placed(pen, 0, 62, 1 - 0.032 * band, () => line(pen, `${colour}a0`, 1.6, "M-50 0A50 50 0 0 1 50 0"));
  });
}

/** @param {Pen} pen */
function castle(pen) {
  shape(pen, "#e4dfe8", "M-7 0V-8H-5.5V-7H-4V-8H4V-7H5.5V-8H7V0Z");
  for (const [x, height] of [
    [-8, 11],
    [0, 15],
    [8, 11],
  ]) {
    box(pen, "#f4f0f6", x - 2, -height, 4, height);
    box(pen, "#6a6488", x - 0.5, 2 - height, 1, 2, 0.5);
    placed(pen, x, -height, 1, () => shape(pen, "#7d6fc2", "M-2.8 0 0-5.5 2.8 0ZM0-5V-8L2.2-7.2.3-6.4Z"));
  }
  shape(pen, "#7a5638", "M-1.5 0V-2.5A1.5 1.5 0 0 1 1.5-2.5V0Z");
}
