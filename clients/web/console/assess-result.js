// One assessment: what stands out, its maps and report, and the way from its protocol to a session.

import { api, forPerson, save } from "../lib/api.js";
import { button, card, clock, confirm, h, more, notice, show, table } from "../lib/dom.js";
import { ageDoubt, ageOf, ageSince, scoreName, signed, when } from "../lib/names.js";
import { askWhose } from "./assess-list.js";
import { assessmentMaps } from "./assess-maps.js";
import { isUnmatched, unmatchedNotice } from "./gain.js";
import { askOffer, betterNotice, coverageNotice } from "./norms-choice.js";
import { openReport } from "./report.js";
import { sessionRuns } from "./session.js";

/** @import {App} from "./types.js" */

const OLD_RULE =
  "An earlier version made this assessment. It suggested protocols for chance findings too, and overstated " +
  "phase and coherence near zero. Assess the recording again before training from it.";

/** The name, if the data folder still has those norms. @param {?string} [wanted] */
const stillThere = async (wanted) =>
  wanted && (await api.get("/norms")).some(({ name }) => name === wanted) ? wanted : null;

/** Assesses the same stretches with other scoring. The first result stays. @param {any} assessment @param {object} changes */
async function assessAgain({ name, taken, practitioner, selections, source }, changes) {
  const { recording, input, scoring, from_amplifier } = source;
  const recorded_on = from_amplifier ? null : new Date(taken).toLocaleDateString("sv");
  const body = { recording, input, name, practitioner, selections, recorded_on };
  const { id } = await api.post("/assessments", { ...body, scoring: { ...scoring, ...changes } });
  location.hash = `#/assess?id=${id}`;
}

/** The warnings about its norms, with the ways to mend them. @param {any} assessment */
function normsCautions(assessment) {
  const { norms, source } = assessment;
  const element = h("div", { class: "stack" });
  /** @param {import("./norms-choice.js").Better | null} better */
  const draw = (better) =>
    show(
      element,
      ["thin", "extrapolated"].includes(norms.coverage.status) && coverageNotice(norms.coverage, better),
      better &&
        betterNotice(better, "Assess again with these norms", () =>
          assessAgain(assessment, { norms: better.name }),
        ),
    );
  draw(null);
  async function offer() {
    const tables = await api.get("/norms");
    const isThere = !source.scoring.norms || tables.some(({ name }) => name === source.scoring.norms);
    if (tables.length && isThere) draw((await askOffer("fft", source.scoring)).better_norms);
  }
  // The result is worth showing without it.
  if (source) offer().catch(() => {});
  return element;
}

/** @param {App} app @param {any} assessment */
function useButton(app, { id, name, taken, person_id, protocol, source, norms }) {
  /** @param {number | null} personId */
  async function train(personId) {
    if (personId && !sessionRuns(app.status)) {
      // The findings hold for the norms, eyes and montage that they were found in. A lone FFT table cannot score live.
      const { birth_year } = await api.get(`/people/${personId}`);
      const [since, { eyes, montage }] = [ageSince(norms.age, taken), norms];
      const age = ageDoubt(birth_year, since) ? ageOf(birth_year) : since;
      const { extrapolate, amplifier, remove_gain } = source?.scoring ?? {};
      const scoring = { age, eyes, montage, extrapolate, amplifier, remove_gain };
      const table = await stillThere(source?.scoring.norms);
      const servesLive = table && (await askOffer("instantaneous", { ...scoring, norms: table })).coverage;
      await api.put(forPerson("/scoring", personId), { ...scoring, norms: servesLive ? table : null });
    }
    await api.put(forPerson("/protocol", personId), protocol);
    location.hash = personId ? "#/setup?step=start" : "#/setup?step=person";
  }
  function use() {
    if (sessionRuns(app.status)) {
      const consequence = `${app.status.session.person} is training now, and would at once train on the deviations of ${name}.`;
      return confirm("Change the running session's protocol?", consequence, "Change it", () =>
        train(person_id),
      );
    }
    // It must not pass for the protocol of whoever was set up last.
    return person_id || !app.status.person
      ? train(person_id)
      : askWhose(`/assessments/${id}`, name, train, false);
  }
  return button("Use this protocol", use, "primary");
}

/** @param {any} assessment */
function deviationsTable({ chance, deviations }) {
  const rows = deviations.map((row) => [
    scoreName(row.id),
    signed(row.z),
    row.instantaneous_z == null ? "–" : signed(row.instantaneous_z),
    row.reliable ? "Yes" : "No",
  ]);
  const counts = `${chance.beyond} of ${chance.scores} scores lie beyond ±2; chance alone would give about ${Math.round(chance.expected)}.`;
  return more(
    "The largest single scores",
    h("p", null, counts),
    table(["Score", "Z", "Live Z", "In both halves"], rows),
  );
}

/** @param {HTMLElement} root @param {App} app @param {string} id */
export async function showAssessment(root, app, id) {
  const assessment = await api.get(`/assessments/${encodeURIComponent(id)}`);
  const { name, taken, clean_s, seconds, norms, warnings, suggestion, distance, complaints, protocol } =
    assessment;
  const person = assessment.person_id && (await api.get(`/people/${assessment.person_id}`));
  const fetchFile = (/** @type {string} */ file) => api.blob(`/assessments/${id}/${file}`);
  const fileName = (/** @type {string} */ file) => `${name.replace(/\.[a-z]\w{1,3}$/i, "")}-${file}`;
  const download = (/** @type {string} */ label, /** @type {string} */ file) =>
    button(label, async () => save(await fetchFile(file), fileName(file)));

  const complaintName = (/** @type {string} */ key) => complaints.find((one) => one.id === key).name;
  const findings = suggestion?.findings.map(({ words, functions }) =>
    h(
      "li",
      null,
      words,
      functions.length > 0 &&
        h("small", null, ` At the sites of: ${functions.map(complaintName).join(", ")}.`),
    ),
  );
  const summary = card(
    "What stands out",
    suggestion ? h("p", null, suggestion.text) : notice("warn", OLD_RULE),
    findings?.length > 0 && h("ul", null, findings),
    distance && h("p", null, distance.text),
    h(
      "small",
      null,
      "A deviation is not a diagnosis. ",
      complaints.length > 0 && app.options.functions_caveat,
    ),
    deviationsTable(assessment),
  );
  const training = card(
    "Suggested protocol",
    protocol
      ? [
          h("p", null, protocol.select.map(scoreName).join(", ")),
          h(
            "small",
            null,
            `It is trained with the eyes ${norms.eyes}. Each session begins by checking that these stand out live.`,
          ),
          h(
            "div",
            { class: "row" },
            useButton(app, assessment),
            download("Save the protocol", "report-protocol.toml"),
          ),
        ]
      : h(
          "p",
          { class: "muted" },
          "None. You can still choose a protocol yourself when you set up a session.",
        ),
  );
  const tableName = assessment.source?.scoring.norms;
  const report = card(
    "Report",
    h(
      "p",
      null,
      `${clock(clean_s)} of ${clock(seconds)} was analysed. ${norms.coverage.text}`,
      tableName && ` Compared with “${tableName}”.`,
    ),
    h(
      "div",
      { class: "row" },
      button("Open the report", () =>
        openReport("Report", fileName("report.html"), () => fetchFile("report.html")),
      ),
      download("Save the report", "report.html"),
      download("Save the table", "report.tsv"),
    ),
  );
  const back = person
    ? h("a", { class: "push", href: `#/people?person=${person.id}` }, `Back to ${person.name}`)
    : [
        button(
          "File under a person",
          () => askWhose(`/assessments/${id}`, name, () => showAssessment(root, app, id)),
          "quiet push",
        ),
        h("a", { href: `#/assess?at=${Date.now()}` }, "All assessments"),
      ];
  const cautions = [ageDoubt(person?.birth_year, norms.age, taken), ...warnings].filter(Boolean);
  const caution = (/** @type {string} */ warning) =>
    isUnmatched(warning) && assessment.source && !norms.gain_removed
      ? unmatchedNotice(warning, "Assess again without the gain", () =>
          assessAgain(assessment, { remove_gain: true }),
        )
      : notice("warn", warning);
  show(
    root,
    h(
      "div",
      { class: "stack page" },
      h(
        "div",
        { class: "row" },
        h("h1", null, name),
        h(
          "span",
          { class: "muted" },
          person && `${person.name} · `,
          `Eyes ${norms.eyes} · ${when(taken)}`,
          norms.gain_removed && " · Overall gain removed",
        ),
        back,
      ),
      normsCautions(assessment),
      cautions.map(caution),
      norms.gain && notice("info", norms.gain.text),
      h("section", { class: "card" }, assessmentMaps([["Maps", id]])),
      h("div", { class: "columns" }, summary, h("div", { class: "stack" }, training, report)),
    ),
  );
}
