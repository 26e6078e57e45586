// The editor of a protocol's rules, beside the live spectrum.

import { EARS } from "../../draw/head.js";
import { button, choice, field, h, numberInput, readNumber, setOptions, show } from "../../lib/dom.js";
import { bandName, hertz, parseScore } from "../../lib/names.js";
import { LiveSpectrum } from "../spectrum.js";
import { ownBandsEditor } from "./own-bands.js";

const KINDS = {
  amplitude: "Amplitude, µV",
  abs_power: "Power, Z",
  rel_power: "Rel. power, Z",
  other: "Other scores",
};
const DIRECTIONS = { up: "Up", down: "Down", toward: "To the norm" };
const LIMITS = { reward_rate: "Auto, % met", threshold: "Fixed" };
const START = { reward_rate: 60, amplitude: 10, z: 1 };

/** The parts of a rule that selects one score of a kind that has controls; else null. */
function partsOf({ select }) {
  const score = select.length === 1 && /^\w+\/\w+\/[^/*?[]+$/.test(select[0]) && parseScore(select[0]);
  return score && score.measure in KINDS ? score : null;
}

function ruleRow(rule, offered, changed, remove) {
  const parts = partsOf(rule);
  let wanted = { band: parts?.band ?? "alpha", site: parts?.places[0], minus: parts?.places[1] ?? "" };
  const picked = (name) => (value) => ((wanted = { ...wanted, [name]: value }), changed());
  const [band, site, minus] = ["band", "site", "minus"].map((name) => choice([], "", picked(name)));
  const patterns = h("input", { value: rule.select.join(" "), spellcheck: "false", onchange: changed });
  const restart = () => {
    number.value =
      START[limit.value === "reward_rate" ? limit.value : kind.value === "amplitude" ? kind.value : "z"];
    changed();
  };
  const kind = choice(Object.entries(KINDS), parts?.measure ?? "other", restart);
  const direction = choice(Object.entries(DIRECTIONS), rule.direction, changed);
  const limit = choice(Object.entries(LIMITS), rule.threshold == null ? "reward_rate" : "threshold", restart);
  const number = numberInput(rule.threshold ?? rule.reward_rate, { required: true, onchange: changed });
  const fields = Object.entries({
    Measure: kind,
    Band: band,
    Site: site,
    Minus: minus,
    Scores: patterns,
    Direction: direction,
    Threshold: limit,
    Value: number,
  }).map(([label, control]) => field(label, control));

  return {
    element: h(
      "div",
      { class: "row editing rule", role: "group", "aria-label": "Rule" },
      fields,
      button("Remove", remove, "quiet"),
    ),
    site: () => site.value,
    /** Offers the present bands and sites. A choice that is not among them stays, for the server to refuse. */
    refresh(renamed) {
      const { bands, sites } = offered(kind.value);
      const keeping = (options, value) =>
        options.some(([key]) => key === value) ? options : [...options, [value, value]];
      const places = sites.map((name) => [name, name]);
      wanted.site ??= sites[0];
      wanted.band = renamed.get(wanted.band) ?? wanted.band;
      Object.assign(number, limit.value === "reward_rate" ? { min: 5, max: 99 } : { min: "", max: "" });
      setOptions(band, keeping(bands, wanted.band), wanted.band);
      setOptions(site, keeping(places, wanted.site), wanted.site);
      setOptions(minus, keeping([["", "None"], ...places], wanted.minus), wanted.minus);
      for (const control of [band, site, minus]) control.closest(".field").hidden = kind.value === "other";
      minus.closest(".field").hidden = kind.value !== "amplitude";
      patterns.closest(".field").hidden = kind.value !== "other";
    },
    written() {
      if (kind.value === "amplitude" && minus.value === site.value)
        throw new Error(
          `${site.value} minus ${site.value} is nothing. Choose another site under Minus, or None.`,
        );
      if (kind.value !== "other" && !offered(kind.value).bands.some(([name]) => name === band.value))
        throw new Error(
          `There is no band ${band.value} for this measure. Your own bands give amplitudes only.`,
        );
      const place = site.value + (kind.value === "amplitude" && minus.value ? `-${minus.value}` : "");
      const select =
        kind.value === "other"
          ? patterns.value.split(/\s+/).filter(Boolean)
          : [`${kind.value}/${band.value}/${place}`];
      return { select, direction: direction.value, [limit.value]: readNumber(number) };
    },
  };
}

export function rulesEditor(app, onchange) {
  let [rows, known] = [[], app.hello.bands];
  const list = h("div", { class: "stack" });
  const spectrum = new LiveSpectrum(app);
  const changed = () => (refresh(), onchange());
  const ownBands = ownBandsEditor(() => spectrum.measurePeakAlpha(), changed);

  function offered(kind) {
    // The user's bands have no norms.
    const names = new Set([...app.options.bands, ...(kind === "amplitude" ? ownBands.names() : [])]);
    const bands = [...names].map((name) => {
      const band = known.find((one) => one.name === name);
      return [name, `${bandName(name)} ${band ? hertz(band) : ""}`];
    });
    const recorded = app.status.stream?.channels.filter((name) => !EARS.includes(name));
    return { bands, sites: recorded?.length ? recorded : app.options.sites };
  }
  let names = [];
  /** A rule follows its band through a change of name. */
  function refresh() {
    const now = ownBands.names();
    const renamed = new Map(now.length === names.length ? names.map((name, i) => [name, now[i]]) : []);
    names = now;
    for (const row of rows) row.refresh(renamed);
  }
  const arrange = () => (
    show(
      list,
      rows.map((row) => row.element),
    ),
    refresh()
  );
  function written() {
    if (!rows.length) throw new Error("There is no rule. Press “Add a rule”.");
    return { rule: rows.map((row) => row.written()), ...ownBands.written() };
  }

  function add(rule) {
    const row = ruleRow(rule, offered, changed, () => {
      rows = rows.filter((other) => other !== row);
      arrange();
      onchange();
    });
    rows.push(row);
  }
  const addOne = button("Add a rule", () => {
    const site = rows.at(-1)?.site() ?? offered().sites[0];
    add({ select: [`amplitude/alpha/${site}`], direction: "up", reward_rate: START.reward_rate });
    arrange();
    onchange();
  });

  return {
    element: h("div", { class: "stack" }, list, h("div", null, addOne), ownBands.element, spectrum.element),
    written,
    isEmpty: () => !rows.length,
    sites: () => offered().sites,
    load(protocol) {
      ownBands.load(protocol);
      [rows, names] = [[], []];
      protocol.rule.forEach(add);
      arrange();
    },
    /** Takes the bands that the server has made of what is written. */
    describe(bands) {
      known = bands;
      ownBands.describe(bands);
      refresh();
      spectrum.setRules(written().rule, bands);
    },
  };
}
