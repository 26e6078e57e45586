// The list of people. With a person or a session in the address, that person's page shows alone.

import { api } from "../lib/api.js";
import { button, empty, h, show, table } from "../lib/dom.js";
import { count } from "../lib/names.js";
import { editPerson } from "./person-form.js";
import { showPerson } from "./person/page.js";
import { repeatButton } from "./person/next-visit.js";
import { recordsCard } from "./records.js";

/** @import {Person} from "./types.js" */

/** @param {Person[]} people @param {HTMLElement} add */
function peopleCard(people, add) {
  const rows = people.map((person) => [
    h("a", { class: "name", href: `#/people?person=${person.id}` }, person.name),
    person.birth_year && `Born ${person.birth_year}`,
    count(person.sessions, "session"),
    person.sessions > 0 && repeatButton(person, "quiet"),
  ]);
  const list = table(["Name", "Year of birth", "Sessions", "Next visit"], rows);
  const search = h("input", { type: "search", placeholder: "Find a person", "aria-label": "Find a person" });
  search.addEventListener("input", () => {
    const wanted = search.value.toLowerCase();
    people.forEach(({ name }, i) => {
      list.querySelector("tbody").rows[i].hidden = !name.toLowerCase().includes(wanted);
    });
  });
  const top = h("div", { class: "row" }, h("h1", null, "People"), h("span", { class: "push" }, search), add);
  return h("section", { class: "card" }, top, list);
}

/** @param {HTMLElement} root @param {import("./types.js").App} app */
export async function mount(root, app) {
  root.className = "stack page";
  const sessionId = app.params.get("session");
  const owner = sessionId && (await api.get("/sessions")).find(({ id }) => id === sessionId)?.person_id;
  const wanted = Number(owner ?? app.params.get("person"));
  const open = (/** @type {Person} */ { id }) => (location.hash = `#/people?person=${id}`);
  const add = button("New person", () => editPerson(null, open), "primary");

  async function load() {
    /** @type {Person[]} */
    const people = await api.get("/people");
    const person = people.find(({ id }) => id === wanted);
    if (person) return showPerson(root, app, person, sessionId, load);
    const nobody = "Add a person to keep their assessments and sessions, and to follow their progress.";
    show(root, people.length ? peopleCard(people, add) : empty("Nobody yet", nobody, add), recordsCard(load));
  }
  await load();
}
