// Lists of kept assessments, and filing one under a person.

import { api } from "../lib/api.js";
import { button, choice, clock, dialog, field, h, table } from "../lib/dom.js";
import { capital, when } from "../lib/names.js";
import { confirmDelete } from "./person/confirm-delete.js";

/** @import {Listed, Person} from "./types.js" */

/**
 * Asks whose a recording or an assessment is. A recording and its assessments are filed together.
 * @param {string} path Such as /assessments/ID. @param {string} name @param {(id: number | null) => unknown} filed
 */
export async function askWhose(path, name, filed, mayBeNobody = true) {
  /** @type {Person[]} */
  const people = await api.get("/people");
  const nobody = mayBeNobody ? [["nobody", "Nobody: leave it unfiled"]] : [];
  const options = [["", "Choose…"], ...people.map((one) => [one.id, one.name]), ...nobody];
  const person = choice(options, "");
  async function file() {
    if (!person.value) throw new Error("Choose the person. Add a new one under People first.");
    const person_id = Number(person.value) || null;
    await api.put(`${path}/person`, { person_id });
    box.close();
    await filed(person_id);
  }
  const box = dialog(
    `Whose is ${name}?`,
    h("p", null, "It then shows on their page, and is exported and deleted with them."),
    field("File under", person),
    h("div", null, button("File it", file, "primary")),
  );
}

/** @param {Listed[]} assessments @param {() => unknown} reload */
export function assessmentsTable(assessments, reload) {
  const rows = assessments.map(({ id, name, eyes, taken, clean_s, person_id, suggestion, has_protocol }) => {
    const path = `/assessments/${id}`;
    const file = button(person_id ? "Move" : "File", () => askWhose(path, name, reload), "quiet");
    const erase = () => confirmDelete(name, "Its report is removed, and its recording stays.", path, reload);
    const remove = button("Delete", erase, "quiet danger");
    [file.ariaLabel, remove.ariaLabel] = [
      `${file.textContent} the assessment ${name}`,
      `Delete the assessment ${name}`,
    ];
    const outcome = !suggestion ? "–" : has_protocol ? "A protocol is suggested" : "No protocol";
    const link = h("a", { href: `#/assess?id=${id}` }, name);
    return [
      link,
      capital(eyes),
      when(taken),
      clock(clean_s),
      outcome,
      h("div", { class: "row tight" }, file, remove),
    ];
  });
  return table(["Name", "Eyes", "Made", "Clean signal", "Result", "Actions"], rows);
}
