import { choice, h, setText, show } from "../lib/dom.js";
import {
  BANDS,
  BAND_HZ,
  MEASURES,
  PAIR_MEASURES,
  RATIOS,
  bandName,
  parseScore,
  signed,
} from "../lib/names.js";
import { zColour } from "./colours.js";
import { hasPosition, head } from "./head.js";
import { LINK_FLOOR, LinkMap } from "./links.js";
import { ScalpMap } from "./scalp.js";
import { MAX_TILES, TileMap } from "./tiles.js";

const HEADS = 5;

function legend() {
  const ramp = h("span", { class: "ramp" });
  ramp.style.background = `linear-gradient(90deg, ${[-3, -2, -1, 0, 1, 2, 3].map(zColour)})`;
  return h("span", { class: "legend" }, "Z −3", ramp, "+3", h("span", { class: "swatch" }), "no score");
}

/** The place furthest from the norm, in words, for those who cannot tell it from the colours. */
function extreme(scores, z) {
  const scored = scores.filter(({ column }) => Number.isFinite(z?.[column]));
  if (!scored.length) return "–";
  const worst = scored.reduce((a, b) => (Math.abs(z[b.column]) > Math.abs(z[a.column]) ? b : a));
  return `${worst.places.join("–")} ${signed(z[worst.column])}`;
}

/** A head for the scores that have a position and tiles for the others, each with the columns that it shows. */
function mapsOf(label, scores, paired) {
  const isPlaced = ({ places }) => places.every(hasPosition);
  const [placed, others] = [scores.filter(isPlaced), scores.filter((score) => !isPlaced(score))];
  const maps = [];
  const add = (own, make) =>
    maps.push({ map: make(own.map(({ places }) => places)), columns: own.map(({ column }) => column) });
  if (placed.length)
    add(placed, (places) => (paired ? new LinkMap(label, places) : new ScalpMap(label, places.flat())));
  if (others.length && others.length <= MAX_TILES)
    add(others, (places) => new TileMap(`${label}, other channels`, places));
  return maps;
}

/** Five heads for one measure, with the choosers and the legend. `onchange` fires when `patterns` changes. */
export class MapPanel {
  /** @type {any[]} */
  maps = [];
  /** @type {any[]} */
  peaks = [];

  constructor(onchange, measures = Object.keys(MEASURES), title = "Maps") {
    const changed = () => {
      this.setScores([]);
      onchange();
    };
    this.measure = choice(
      measures.map((measure) => [measure, MEASURES[measure]]),
      measures[0],
      changed,
    );
    this.page = choice(
      [
        [0, ""],
        [1, ""],
      ],
      0,
      changed,
    );
    this.measure.ariaLabel = `${title}: measure`;
    this.page.ariaLabel = `${title}: bands`;
    this.heads = h("div", { class: "heads" });
    this.key = h("span", { class: "push" });
    const bar = h("div", { class: "bar" }, h("h2", null, title), this.measure, this.page, this.key);
    this.element = h("div", { class: "maps" }, bar, this.heads);
    this.setScores([]);
  }

  get bands() {
    const first = HEADS * Number(this.page.value);
    return (this.measure.value === "ratio" ? RATIOS : BANDS).slice(first, first + HEADS);
  }

  get patterns() {
    return this.bands.map((band) => `${this.measure.value}/${band}/*`);
  }

  /** Says which ids the arrays given to draw() follow. Those that are not shown are passed over. */
  setScores(ids) {
    const measure = this.measure.value;
    const paired = PAIR_MEASURES.includes(measure);
    const pages = measure === "ratio" ? ["Ratios 1 to 5", "Ratios 6 to 10"] : ["Main bands", "Sub-bands"];
    pages.forEach((name, i) => setText(this.page.options[i], name));
    show(
      this.key,
      paired ? h("span", { class: "legend" }, `Lines show pairs beyond Z ±${LINK_FLOOR}`) : null,
      legend(),
    );
    const scores = ids
      .map((id, column) => ({ ...parseScore(id), column }))
      .filter((score) => score.measure === measure);
    this.maps = [];
    this.peaks = [];
    if (ids.length && !scores.length)
      return show(this.heads, h("p", { class: "muted" }, "These channels have no scores of this measure."));
    show(
      this.heads,
      this.bands.map((band) => {
        const own = scores.filter((score) => score.band === band);
        const label = `${bandName(band)} ${MEASURES[measure].toLowerCase()} map`;
        const maps = mapsOf(label, own, paired);
        const peak = h("small", { class: "peak", title: "Furthest from the norm" }, "–");
        this.maps.push(...maps);
        this.peaks.push({ peak, scores: own });
        const name = h(
          "span",
          null,
          bandName(band),
          band in BAND_HZ && h("small", null, ` ${BAND_HZ[band]} Hz`),
        );
        // An empty head keeps the room while the scores are on their way.
        const pictures = own.length ? maps.map(({ map }) => map.element) : head();
        return h("figure", null, pictures, h("figcaption", null, name, peak));
      }),
    );
  }

  /** Null or NaN marks a withheld score, and a null array blanks every map. `captions` may be spared at speed. */
  draw(z, captions = true) {
    for (const { map, columns } of this.maps) map.draw(columns.map((column) => z?.[column] ?? NaN));
    if (captions) for (const { peak, scores } of this.peaks) setText(peak, extreme(scores, z));
  }
}
