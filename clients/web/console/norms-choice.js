// Which norms a person is compared with: the choice, its coverage, and a table that would cover them better.

import { api } from "../lib/api.js";
import { button, choice, field, h, notice, setOptions, show, whenChanged } from "../lib/dom.js";

/**
 * @typedef {{status: string, text: string}} Coverage
 * @typedef {{name: string, coverage: Coverage}} Better
 * @typedef {{coverage: ?Coverage, refused: boolean, better_norms: ?Better}} Offer
 * @typedef {{norms: ?string, remove_gain?: boolean}} Scoring
 */

/** @type {Offer} */
const NO_OFFER = { coverage: null, refused: false, better_norms: null };

/** @type {(personId: number) => Promise<{session: ?Scoring, assessment: ?Scoring}>} */
export const lastScoring = (personId) => api.get(`/people/${personId}/last-scoring`);

/**
 * Where coverage is poor, it leads on to more norms, unless better ones are here already.
 * @param {Coverage} coverage @param {unknown} [hasBetter]
 */
export function coverageNotice({ status, text }, hasBetter) {
  if (!["thin", "extrapolated"].includes(status)) return notice("info", text);
  return notice("warn", text, !hasBetter && [" ", h("a", { href: "#/norms" }, "Get more norms")]);
}

/** @param {Better} better @param {string} label @param {() => unknown} use @param {string} [caution] */
export const betterNotice = ({ name, coverage }, label, use, caution = "") =>
  notice(
    "info offer",
    h("span", null, `“${name}” covers this person better. ${coverage.text} ${caution}`),
    button(label, use),
  );

/**
 * The server is asked only about settings that it would accept.
 * @param {string} kind @param {any} scoring @param {string[]} [channels] @returns {Promise<Offer>}
 */
export async function askOffer(kind, scoring, channels) {
  if (!scoring.eyes || !(scoring.age >= 0 && scoring.age <= 120) || scoring.age === null) return NO_OFFER;
  const body = { kind, scoring: { ...scoring, amplifier: null }, ...(channels?.length && { channels }) };
  return api.post("/norms/offer", body);
}

/**
 * The table that covers the person best is preselected, until one is chosen or kept. Then it is only offered.
 * Call `refresh` whenever `settings` may have changed.
 * @param {object} given
 * @param {"instantaneous" | "fft"} given.kind
 * @param {() => any} given.settings The rest of the scoring.
 * @param {() => number | null | undefined} [given.owner] Whose baselines are listed.
 * @param {() => string[] | undefined} [given.channels]
 * @param {() => unknown} [given.changed] Called when the preselection has changed.
 * @param {() => unknown} [given.accepted] Called when the better table has been taken.
 */
export async function normsChoice({ kind, settings, owner, channels, changed, accepted }) {
  /** @type {{name: string, person_id: ?number}[]} */
  let tables = await api.get("/norms");
  /** @type {"preselected" | "kept" | "chosen"} */
  let state = "preselected";
  /** @type {Promise<unknown>} */
  let asking = Promise.resolve();
  let [offer, asked, isCourse] = [NO_OFFER, "", false];
  /** @type {?Coverage} */
  let inForce = null;
  const select = choice([], "", () => ((state = "chosen"), refresh()));
  const [panel, reminder] = [h("div", { class: "stack" }), h("div")];
  const isListed = (/** @type {?string} */ wanted) => !wanted || tables.some(({ name }) => name === wanted);

  /** @param {?string} [chosen] */
  function list(chosen) {
    const names = tables
      .filter(({ person_id }) => person_id == null || person_id === owner?.())
      .map(({ name }) => name);
    // A table named on the command line is not in the data folder.
    if (chosen && !isListed(chosen)) names.push(chosen);
    const shipped = ["", names.length ? "zserver's own norms" : "People of this age"];
    const options = [shipped, ...names.map((name) => [name, name])];
    setOptions(select, options, chosen && names.includes(chosen) ? chosen : "");
    select.title = select.value;
  }

  /** @param {?string} name It may be new since the list was read. */
  async function put(name) {
    if (!isListed(name)) tables = await api.get("/norms");
    list(name);
  }

  /** @type {(offer: Offer, name: string, inForce: ?Coverage, isCourse: boolean) => void} */
  const render = whenChanged(({ coverage, refused, better_norms: better }, name, inForce, isCourse) => {
    const known = inForce ?? coverage;
    const lead = refused && !inForce ? "These norms do not cover this age." : known?.text;
    const text = name && known?.status !== "baseline" ? `${lead} Compared with “${name}”.` : lead;
    const caution = isCourse
      ? "Their earlier scores came from other norms, and would not be comparable."
      : "";
    const use = async () => {
      state = "chosen";
      await put(better.name);
      refresh();
      await accepted?.();
    };
    const offered = () => better && betterNotice(better, "Use the better norms", use, caution);
    show(panel, known && coverageNotice({ status: known.status, text }, better), offered());
    show(reminder, offered());
  });
  const draw = () => render(offer, select.value, inForce, isCourse);

  /** @param {any} scoring @param {string} key */
  async function ask(scoring, key) {
    // Whatever is wrong is told when the norms are used.
    const answer = isListed(scoring.norms)
      ? await askOffer(kind, scoring, channels?.()).catch(() => NO_OFFER)
      : NO_OFFER;
    if (key !== asked) return;
    offer = answer;
    if (state === "preselected") {
      const best = answer.better_norms;
      if (best) offer = { ...NO_OFFER, coverage: best.coverage };
      await put(best?.name ?? null);
      changed?.();
    }
    draw();
  }

  function refresh() {
    const scoring = { ...settings(), norms: (state !== "preselected" && select.value) || null };
    const key = JSON.stringify([scoring, state, channels?.()]);
    if (key !== asked) [asked, offer, asking] = [key, NO_OFFER, ask(scoring, key)];
    draw();
  }

  list();
  return {
    field: field("Compare with", select),
    panel,
    /** The offer alone, for a later step. */
    reminder,
    refresh,
    name: () => select.value || null,
    isChosen: () => state === "chosen",
    has: isListed,
    hasBetter: () => Boolean(offer.better_norms),
    hasChoices: () => select.options.length > 1,
    /** Resolves once the preselection fits the settings. */
    async settled() {
      refresh();
      for (let last; last !== asking;) await (last = asking);
    },
    /** The choice for settings other than those on the page. @param {any} scoring */
    async nameFor(scoring) {
      if (state !== "preselected") return select.value || null;
      return (await askOffer(kind, { ...scoring, norms: null }, channels?.())).better_norms?.name ?? null;
    },
    preselect() {
      [state, isCourse] = ["preselected", false];
      list();
    },
    /** Norms that are in force. @param {?string} name */
    keep(name) {
      state = "kept";
      list(name);
    },
    /** Go on with the norms of earlier visits, if they are still here. @param {?Scoring} last */
    carryOn(last) {
      isCourse = Boolean(last);
      const table = tables.find(({ name }) => name === last?.norms);
      if (!last || state !== "preselected" || (last.norms && table?.person_id !== null)) return;
      state = "kept";
      list(last.norms);
    },
    /** @param {string} name */
    async choose(name) {
      state = "chosen";
      await put(name);
    },
    /** The server's own words about the norms in force are fuller. @param {?Coverage} coverage */
    showInForce(coverage) {
      inForce = coverage;
    },
  };
}
