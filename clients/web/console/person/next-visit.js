// The ways from a person's record to their next session.

import { api } from "../../lib/api.js";
import { button } from "../../lib/dom.js";

/** @import {Person} from "../types.js" */

/** @type {string[]} */
let warnings = [];

/** What the last repeat could not restore. It is told once. */
export const takeRepeatWarnings = () => warnings.splice(0);

/** @param {Person} person @param {string} kind */
export function repeatButton(person, kind) {
  async function repeat() {
    ({ warnings } = await api.post(`/people/${person.id}/repeat`));
    location.hash = "#/setup?step=start";
  }
  return button("Repeat last session", repeat, kind);
}

/**
 * A button that sets the server up for this person, and then opens a view.
 * @param {Person} person @param {string} label @param {string} view @param {string} [kind]
 */
export function goWith(person, label, view, kind) {
  async function go() {
    await api.put("/person", { person_id: person.id });
    location.hash = view;
  }
  return button(label, go, kind);
}
