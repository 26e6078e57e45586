// Assessing an uploaded recording, for one person or unfiled.

import { api, forPerson } from "../lib/api.js";
import { button, card, field, h, setText, show } from "../lib/dom.js";
import { compareCard } from "./assess-compare.js";
import { assessmentsTable } from "./assess-list.js";
import { showAssessment } from "./assess-result.js";
import { personOf, recordingCard } from "./film-choice.js";
import { practitioner, practitionerField } from "./report.js";
import { selectionEditor } from "./selections.js";

function heading(title, person, back = person) {
  const link = person
    ? h("a", { href: `#/people?person=${person.id}` }, `Back to ${person.name}`)
    : h("a", { href: `#/assess?at=${Date.now()}` }, "All assessments");
  return h("div", { class: "spread" }, h("h1", null, title), back && link);
}

async function overview(root, app) {
  const person = await personOf(app);
  const assessments = (await api.get(forPerson("/assessments", person?.id))).filter(
    ({ person_id }) => person_id === (person?.id ?? null),
  );
  const reload = () => overview(root, app);
  const none = "None yet. Add a recording, give the age and eyes, and open it.";
  const kept = card(
    person ? "Assessments" : "Unfiled assessments",
    assessments.length ? assessmentsTable(assessments, reload) : h("p", { class: "muted" }, none),
    !person &&
      h(
        "small",
        null,
        "Those that are filed, or were recorded from the amplifier, are on their person's page.",
      ),
  );
  const cards = [
    await recordingCard(app, person, "fft", (source) => prepare(root, source, person), reload),
    kept,
  ];
  const compare = assessments.length > 1 && compareCard(assessments);
  show(
    root,
    h(
      "div",
      { class: "stack" },
      heading("Assess a file", person),
      h("div", { class: "columns" }, cards),
      compare,
    ),
  );
}

async function prepare(root, source, person) {
  const editor = await selectionEditor((page) => api.post("/assessments/traces", { ...source, ...page }));
  const name = h("input", { type: "text", maxlength: 100, placeholder: "The file's name" });
  const sites = h("input", { type: "text", placeholder: "All, or such as P4, C4" });
  const date = h("input", { type: "date" });
  const busy = h("small", { role: "status" });

  async function assess() {
    const named = sites.value.split(/[\s,]+/).filter(Boolean);
    const body = {
      ...source,
      name: name.value.trim() || null,
      selections: editor.chosen(),
      sites: named.length ? named : null,
      practitioner: practitioner(),
      recorded_on: date.value || null,
    };
    setText(busy, "Working; this takes some seconds…");
    const { id } = await api.post("/assessments", body).finally(() => setText(busy, ""));
    location.hash = `#/assess?id=${id}`;
  }

  const start = h(
    "div",
    { class: "row" },
    field("Name", name),
    field("Sites to train", sites),
    field("Recorded on, if not today", date),
    practitionerField(),
    button("Make the report", assess, "primary"),
    busy,
  );
  show(
    root,
    h(
      "div",
      { class: "stack" },
      heading("Choose the clean signal", person, true),
      h("section", { class: "card" }, editor.element, start),
    ),
  );
}

export function mount(root, app) {
  const id = app.params.get("id");
  return id ? showAssessment(root, app, id) : overview(root, app);
}
