// The two recordings of an assessment, with what to say before each and its count of clean seconds.

import { api } from "../../lib/api.js";
import {
  button,
  choice,
  clock,
  confirm,
  fail,
  field,
  h,
  more,
  notice,
  numberInput,
  readNumber,
  setText,
  show,
  tick,
  whenChanged,
} from "../../lib/dom.js";
import { ageOf, ageSince, capital } from "../../lib/names.js";
import { assessmentMaps } from "../assess-maps.js";
import { liveTraces, signalArrives } from "../eeg.js";
import { gainTick } from "../gain.js";
import { lastScoring, normsChoice } from "../norms-choice.js";
import { practitioner, practitionerField } from "../report.js";

/** @import {App, Listed, Person, Step} from "../types.js" */

/** @type {Record<string, string>} */
const PROMPTS = {
  closed: "Close your eyes and keep them still. Let your jaw and forehead go loose, and stay awake.",
  open: "Open your eyes and rest them on one spot. Blink when you need to, and keep still.",
};
const MIN_CLEAN_S = 20;
/** An older result belongs to another visit. */
const VISIT_MS = 4 * 3600 * 1000;

/**
 * One eyes condition: its prompt and button, then its count, then its result.
 * @param {App} app @param {Person} person @param {string} eyes @param {() => Promise<unknown>} start
 * @param {any[]} norms What is shown of its norms.
 */
function condition(app, person, eyes, start, norms) {
  const record = button(`Record eyes ${eyes}`, start);
  const [progress, result] = [h("div", { class: "stack" }), h("div", { class: "stack" })];
  const [bar, counted] = [h("progress", { "aria-label": "Clean seconds" }), h("strong", { role: "timer" })];
  const finish = button("Finish now", () => api.post("/assessments/recording/finish"), "quiet");
  const discard = () => api.delete("/assessments/recording");
  const cancel = () => confirm("Cancel the recording?", "Its EEG is thrown away.", "Throw it away", discard);
  const stops = [finish, button("Cancel", cancel, "quiet danger")];
  const problems = h("div", { class: "stack" });
  const showProblems = whenChanged((texts) =>
    show(
      problems,
      texts.map((text) => notice("warn", text)),
    ),
  );
  const showState = whenChanged((state, message) =>
    show(
      progress,
      state === "recording" && [counted, bar, h("div", { class: "row" }, stops), problems],
      state === "building" && notice("info", "Recorded. They may relax while the report is made…"),
      state === "failed" && notice("error", message),
    ),
  );
  const own = () => app.status.assessments.find((one) => one.eyes === eyes && one.person_id === person.id);

  function update(/** @type {boolean} */ isNext) {
    const { state, message, clean_s, wanted_s, seconds, warnings } = own() ?? {};
    showState(state, message);
    record.hidden = state === "recording" || state === "building";
    record.disabled = !signalArrives(app) || app.status.assessments.some((one) => one.state === "recording");
    record.className = isNext ? "primary" : "";
    if (state !== "recording") return;
    finish.disabled = clean_s < MIN_CLEAN_S;
    bar.value = clean_s / wanted_s;
    setText(counted, `${Math.floor(clean_s)} of ${wanted_s} clean seconds, in ${clock(seconds)}`);
    showProblems(warnings);
  }

  /** @type {(kept: Listed | undefined) => void} */
  const showResult = whenChanged((kept) =>
    show(
      result,
      kept && [
        h("p", null, `✓ ${clock(kept.clean_s)} of clean EEG. `, kept.suggestion?.text),
        h(
          "div",
          null,
          h("a", { class: "button", href: `#/assess?id=${kept.id}` }, `See the eyes ${eyes} result`),
        ),
      ],
    ),
  );
  const element = h(
    "section",
    { class: "card", "aria-label": `Eyes ${eyes}` },
    h("h2", null, `Eyes ${eyes}`),
    h("p", null, h("span", { class: "muted" }, "Say: "), `“${PROMPTS[eyes]}”`),
    norms,
    record,
    progress,
    result,
  );
  return { eyes, element, own, update, showResult };
}

/** @param {App} app @param {any} setup @param {Person} person @returns {Promise<Step>} */
export async function recordStep(app, setup, person) {
  const list = () => api.get(`/assessments?person_id=${person.id}`);
  /** @type {[Listed[], {name: string}[]]} */
  let [assessments, profiles] = await Promise.all([list(), api.get("/amplifiers")]);
  // Made as the last one was, it can be compared with it.
  const last = assessments[0] && (await api.get(`/assessments/${assessments[0].id}`));
  const lastAge = last && ageSince(last.norms.age, last.taken);
  const course = last ? last.source?.scoring : (await lastScoring(person.id)).session;
  const used = last?.source?.scoring ?? {};
  const age = numberInput(person.birth_year ? ageOf(person.birth_year) : lastAge, {
    min: 0,
    max: 120,
    required: true,
  });
  const wanted = numberInput(localStorage.getItem("clean-seconds") ?? 120, {
    min: MIN_CLEAN_S,
    max: 300,
    step: 1,
    required: true,
  });
  const montage = choice(
    app.options.montages.map((name) => [name, capital(name)]),
    last?.norms.montage ?? app.options.montages[0],
  );
  const amplifier = choice([["", "None"], ...profiles.map(({ name }) => [name, name])], used.amplifier ?? "");
  const extrapolate = h("input", { type: "checkbox", checked: used.extrapolate });
  const removeGain = h("input", { type: "checkbox", checked: course?.remove_gain });

  /** The tables may cover one eyes condition and not the other, so each has its own choice. @param {string} eyes */
  async function conditionWithNorms(eyes) {
    const settings = () => ({
      age: age.value === "" ? null : age.valueAsNumber,
      eyes,
      montage: montage.value,
      amplifier: amplifier.value || null,
      extrapolate: extrapolate.checked,
      remove_gain: removeGain.checked,
    });
    const norms = await normsChoice({ kind: "fft", settings, channels: () => app.status.stream?.channels });
    norms.carryOn(course);
    async function start() {
      await norms.settled();
      const scoring = { ...settings(), age: readNumber(age), norms: norms.name() };
      const body = {
        person_id: person.id,
        scoring,
        clean_s: readNumber(wanted),
        practitioner: practitioner(),
      };
      await api.post("/assessments/recording", body).catch((error) => {
        if (error.code !== "age-not-covered" || norms.hasBetter()) throw error;
        throw new Error(
          "The norms do not cover this age, so there can be no assessment. Get more norms. For ages 5 to 15, see also More settings.",
        );
      });
      localStorage.setItem("clean-seconds", wanted.value);
    }
    return {
      ...condition(app, person, eyes, start, [norms.hasChoices() && norms.field, norms.panel]),
      norms,
    };
  }
  const conditions = await Promise.all(Object.keys(PROMPTS).map(conditionWithNorms));
  for (const control of [age, montage, extrapolate, removeGain]) control.addEventListener("input", update);
  const keptOf = (/** @type {string} */ eyes) =>
    assessments.find(
      (one) => one.from_amplifier && one.eyes === eyes && Date.now() - Date.parse(one.taken) < VISIT_MS,
    );

  const traces = liveTraces(app);
  app.on("traces", () => traces.element.offsetParent && traces.draw());
  const maps = h("div");
  const showMaps = whenChanged((rows) => show(maps, rows.length > 0 && assessmentMaps(rows)));
  const listAgain = whenChanged((ids) => {
    if (ids.some((id) => id && !assessments.some((one) => one.id === id)))
      list().then((listed) => ((assessments = listed), update()), fail);
  });
  function update() {
    listAgain(conditions.map(({ own }) => own()?.id));
    const isUnderWay = (/** @type {typeof conditions[0]} */ { own }) =>
      ["recording", "building"].includes(own()?.state);
    const next = conditions.find((one) => !keptOf(one.eyes) && !isUnderWay(one));
    for (const one of conditions) {
      one.norms.refresh();
      one.update(one === next);
      one.showResult(isUnderWay(one) || one.own()?.state === "failed" ? undefined : keptOf(one.eyes));
    }
    showMaps(conditions.flatMap(({ eyes }) => (keptOf(eyes) ? [[`Eyes ${eyes}`, keptOf(eyes)?.id]] : [])));
    traces.element.hidden = !next && !conditions.some(({ own }) => own()?.state === "recording");
    setup.refresh();
  }
  app.watch(update);

  return {
    element: [
      h(
        "div",
        { class: "spread" },
        h("h1", null, `Assessment of ${person.name}`),
        h("a", { href: `#/people?person=${person.id}` }, `Back to ${person.name}`),
      ),
      h(
        "div",
        { class: "fields" },
        field("Age in years", age),
        field("Clean seconds wanted", wanted),
        practitionerField(),
      ),
      gainTick(removeGain),
      more(
        "More settings",
        h("div", { class: "fields" }, field("Montage", montage), field("Amplifier profile", amplifier)),
        tick("Allow ages 5 to 15, for which the norms are not validated", extrapolate),
      ),
      h(
        "div",
        { class: "columns" },
        conditions.map(({ element }) => element),
      ),
      maps,
      traces.element,
    ],
    done: () => conditions.every(({ eyes }) => keptOf(eyes)),
    summary: () => `${conditions.filter(({ eyes }) => keptOf(eyes)).length} of ${conditions.length} done`,
  };
}
