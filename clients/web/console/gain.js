// Scoring without the overall gain, for an amplifier that has not been matched to the norms.

import { button, h, notice, tick } from "../lib/dom.js";
import { withLabels } from "../lib/wording.js";

export const HIDES = "This hides a truly global deviation: all power high, or all low.";

/** @param {HTMLInputElement} input */
export const gainTick = (input) =>
  h(
    "div",
    null,
    h("div", null, tick("Unknown amplifier: remove the overall gain", input)),
    h("small", null, `For an amplifier that has not been calibrated. ${HIDES}`),
  );

/** @param {string} warning */
export const isUnmatched = (warning) => warning.includes("unmatched amplifier");

/** The warning, with its remedy beside it. @param {string} warning @param {string} label @param {() => unknown} remove */
export const unmatchedNotice = (warning, label, remove) =>
  notice(
    "warn offer",
    h("span", null, withLabels(warning)),
    h("span", { class: "remedy" }, button(label, remove), h("small", null, HIDES)),
  );
