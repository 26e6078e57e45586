// One person's whole course. It names nobody else, so it can be shown to them, or printed.

import { api } from "../../lib/api.js";
import { button, h, show } from "../../lib/dom.js";
import { count } from "../../lib/names.js";
import { editPerson } from "../person-form.js";
import { exportButtons } from "../records.js";
import { openProgressReport } from "../report.js";
import { assessmentsCard } from "./assessments.js";
import { beforeAndAfterCard } from "./before-after.js";
import { confirmDelete } from "./confirm-delete.js";
import { goWith, repeatButton } from "./next-visit.js";
import { ratingsCard } from "./ratings.js";
import { sessionCards } from "./sessions.js";

/** @import {App, Person} from "../types.js" */

/** @param {Person} person @param {() => Promise<unknown>} reload */
function heading(person, reload) {
  const consequence =
    `The person is removed, with ${count(person.sessions, "session")} and all their ratings, assessments, ` +
    "baselines and recordings. Backups, exports and unfiled uploads are not touched.";
  const forget = () => confirmDelete(person.name, consequence, `/people/${person.id}`, reload);
  const facts = [person.birth_year && `Born ${person.birth_year} · `, count(person.sessions, "session")];
  return h(
    "section",
    { class: "card" },
    h(
      "div",
      { class: "row" },
      h("h1", null, person.name),
      h("span", { class: "muted" }, facts),
      button("Edit", () => editPerson(person, reload), "quiet push"),
      exportButtons(person),
      button("Delete person", forget, "quiet danger"),
    ),
    person.notes && h("p", { class: "prose muted" }, person.notes),
    h(
      "div",
      { class: "row" },
      person.sessions > 0 && repeatButton(person, "primary"),
      goWith(person, "Set up a session", "#/setup"),
      button("Progress report", () => openProgressReport(person)),
    ),
  );
}

/**
 * @param {HTMLElement} root @param {App} app @param {Person} person
 * @param {string | null} sessionId The session to open and show first.
 * @param {() => Promise<unknown>} reload
 */
export async function showPerson(root, app, person, sessionId, reload) {
  const [ratings, assessments, sessions] = await Promise.all([
    api.get(`/people/${person.id}/ratings`),
    api.get(`/assessments?person_id=${person.id}`),
    sessionCards(person, sessionId, reload),
  ]);
  const intake = [
    ratingsCard(app, person, ratings, reload),
    assessmentsCard(person, assessments, ratings.visits.length > 0, reload),
    beforeAndAfterCard(person, assessments),
  ];
  show(root, heading(person, reload), sessionId ? [sessions, intake] : [intake, sessions]);
}
