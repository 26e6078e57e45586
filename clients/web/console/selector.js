// Chooses scores by site, band and measure.

import { EARS, siteHead, sitesToShow } from "../draw/head.js";
import { button, h, show } from "../lib/dom.js";
import { BANDS, BAND_HZ, MEASURES, PAIR_MEASURES, RATIOS, bandName, parseScore } from "../lib/names.js";

/** Patterns for every score that the choice allows. A pair needs both its sites, and a ratio both its bands. */
export function patternsFor({ sites, bands, measures }, allSites) {
  const whole = sites.length === allSites.length;
  const pairs = sites.flatMap((first, i) => sites.slice(i + 1).map((second) => `${first}-${second}`));
  return measures.flatMap((measure) => {
    const places = PAIR_MEASURES.includes(measure) ? pairs : sites;
    const own =
      measure === "ratio"
        ? RATIOS.filter((ratio) => ratio.split(":").every((band) => bands.includes(band)))
        : bands;
    if (!whole || !places.length)
      return own.flatMap((band) => places.map((place) => `${measure}/${band}/${place}`));
    return (bands.length === BANDS.length ? ["*"] : own).map((band) => `${measure}/${band}/*`);
  });
}

/** A score's toggles, each as [kind, key]. */
function partsOf(id) {
  const { measure, band, places } = parseScore(id);
  const of = (kind, keys) => keys.map((key) => [kind, key]);
  return [...of("sites", places), ...of("bands", band.split(":")), ["measures", measure]];
}

const spelledOut = (chosen) => patternsFor(chosen, []);

/** A button for each [key, label], by key. */
const toggles = (labels, changed) =>
  new Map(
    labels.map(([key, label]) => {
      const toggle = h("button", { type: "button", "aria-pressed": "false" }, label);
      toggle.addEventListener("click", () => {
        toggle.ariaPressed = String(toggle.ariaPressed !== "true");
        changed();
      });
      return [key, toggle];
    }),
  );

export class Selector {
  /** Scores that were picked one by one, with the toggles that they pressed; else null. */
  picked = null;

  /** `onchange` gets the new patterns. */
  constructor(allSites, onchange) {
    this.allSites = allSites;
    const changed = (this.changed = () => onchange(this.patterns));
    this.toggles = {
      sites: new Map(),
      bands: toggles(
        BANDS.map((band) => [
          band,
          [bandName(band), h("small", { "aria-hidden": "true" }, ` ${BAND_HZ[band]} Hz`)],
        ]),
        changed,
      ),
      measures: toggles(Object.entries(MEASURES), changed),
    };
    const group = (kind, title, content) => {
      const set = (label, pressed) => {
        const element = button(
          label,
          () => {
            for (const toggle of this.toggles[kind].values())
              toggle.ariaPressed = String(pressed && !toggle.disabled);
            return changed();
          },
          "quiet",
        );
        element.ariaLabel = `${title}: ${label.toLowerCase()}`;
        return element;
      };
      const bar = h("div", { class: "bar" }, h("h3", null, title), set("All", true), set("None", false));
      return h(
        "div",
        { role: "group", "aria-label": title },
        bar,
        content ?? h("div", { class: "chips" }, [...this.toggles[kind].values()]),
      );
    };
    this.head = h("div");
    this.hint = h("small", null, "Z scores at these sites need a personal baseline.");
    const sites = group("sites", "Sites", [this.head, this.hint]);
    this.aside = h("div", { class: "stack" }, group("bands", "Bands"), group("measures", "Measures"));
    this.element = h("div", { class: "beside" }, sites, this.aside);
    this.setChannels([]);
  }

  get chosen() {
    const pressed = (toggles) =>
      [...toggles].filter(([, toggle]) => toggle.ariaPressed === "true" && !toggle.disabled);
    return Object.fromEntries(
      Object.entries(this.toggles).map(([kind, toggles]) => [kind, pressed(toggles).map(([key]) => key)]),
    );
  }

  /** Picked scores are not multiplied out: a toggle removes or adds only the scores that it is part of. */
  get patterns() {
    const { chosen, picked } = this;
    if (!picked) return patternsFor(chosen, this.available);
    const isOff = ([kind, key]) => this.toggles[kind].has(key) && !chosen[kind].includes(key);
    const isNew = ([kind, key]) => !picked.chosen[kind].includes(key);
    return [
      ...picked.ids.filter((id) => !partsOf(id).some(isOff)),
      ...spelledOut(chosen).filter((id) => partsOf(id).some(isNew)),
    ];
  }

  /** Offers the scored channels, or all the usual sites. A headset that records none of those gets its own. */
  setChannels(scored, recorded = []) {
    const expected = scored.length ? scored : this.allSites;
    const unscored = recorded.length > 0 && !recorded.some((name) => expected.includes(name));
    const channels = unscored ? recorded.filter((name) => !EARS.includes(name)) : expected;
    this.hint.hidden = !unscored;
    const shown = sitesToShow(this.allSites, channels);
    const before = this.toggles.sites;
    if (shown.join() !== [...before.keys()].join()) {
      const sites = toggles(
        shown.map((site) => [site, site]),
        this.changed,
      );
      for (const [site, toggle] of sites) toggle.ariaPressed = before.get(site)?.ariaPressed ?? "false";
      this.toggles.sites = sites;
      show(
        this.head,
        siteHead(shown, (site) => sites.get(site)),
      );
    }
    this.available = shown.filter((site) => channels.includes(site));
    for (const [site, toggle] of this.toggles.sites) toggle.disabled = !this.available.includes(site);
  }

  /** Presses whatever occurs in these scores. */
  setScores(ids) {
    const present = { sites: new Set(), bands: new Set(), measures: new Set() };
    for (const [kind, key] of ids.flatMap(partsOf)) present[kind].add(key);
    for (const [kind, toggles] of Object.entries(this.toggles)) {
      for (const [key, toggle] of toggles) toggle.ariaPressed = String(present[kind].has(key));
    }
    const [{ chosen }, given] = [this, new Set(ids)];
    const all = spelledOut(chosen);
    this.picked = all.length === given.size && all.every((id) => given.has(id)) ? null : { ids, chosen };
  }
}
