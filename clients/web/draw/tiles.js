import { h } from "../lib/dom.js";
import { zColour } from "./colours.js";

/** More would push the EEG off the screen. */
export const MAX_TILES = 16;
/** From here on the scale is too dark for dark letters. */
const DARK_Z = 2.5;

/** One Z score for each channel or pair that has no position on the head, as a coloured label. */
export class TileMap {
  /** @param {string} label @param {string[][]} places */
  constructor(label, places) {
    this.tiles = places.map((place) => h("span", null, place.join("–")));
    this.element = h("div", { class: "tiles", role: "img", "aria-label": label }, this.tiles);
  }

  /** @param {number[]} z follows the places, with NaN where a score is withheld. */
  draw(z) {
    this.tiles.forEach(({ style }, i) => {
      style.background = Number.isFinite(z[i]) ? zColour(z[i]) : "";
      style.color = Math.abs(z[i]) > DARK_Z ? "#fff" : "";
    });
  }
}
