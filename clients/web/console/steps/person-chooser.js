// Whom the server is set up for. The others' names are on the page only while one is being chosen.

import { api } from "../../lib/api.js";
import { button, choice, fail, field, h, show, whenChanged } from "../../lib/dom.js";
import { editPerson } from "../person-form.js";
import { sessionRuns } from "../session.js";

/** @import {App, Person} from "../types.js" */

const label = (/** @type {Person} */ { name, birth_year }) => (birth_year ? `${name} (${birth_year})` : name);

/**
 * Keeps `setup.person`, which also follows a choice that is made on another console.
 * `setup.choosing` resolves once the server has answered the latest choice.
 * @param {App} app @param {{person: Person | null, choosing?: Promise<unknown>}} setup
 * @param {(hadPerson: boolean) => void} changed
 */
export async function personChooser(app, setup, changed) {
  const element = h("div", { class: "row" });
  /** @type {Person[]} */
  let people = await api.get("/people");
  const find = (/** @type {number | undefined} */ id) => people.find((one) => one.id === id) ?? null;
  const add = button("New person", () => editPerson(null, (/** @type {Person} */ person) => choose(person)));
  const change = button("Change person", async () => {
    people = await api.get("/people");
    showList().querySelector("select").focus();
  });

  function showList() {
    const options = [["", "Choose…"], ...people.map((one) => [one.id, label(one)])];
    const list = choice(options, "", (/** @type {string} */ id) => choose(find(Number(id))));
    return show(element, field("Person", list), add);
  }
  function showChosen() {
    const { person } = setup;
    if (!person) return showList();
    show(
      element,
      h("a", { class: "name", href: `#/people?person=${person.id}` }, label(person)),
      change,
      add,
    );
  }
  /** @param {Person | null} person */
  function take(person) {
    const before = setup.person;
    if (person?.id !== before?.id) {
      setup.person = person;
      changed(Boolean(before));
    }
    showChosen();
  }
  /** Asks the server, since a status on the feed may be older than the latest choice made here. */
  async function follow() {
    const { choosing } = setup;
    await choosing;
    const [everyone, status] = await Promise.all([api.get("/people"), api.get("/status")]);
    people = everyone;
    if (choosing === setup.choosing) take(find(status.person?.id));
  }
  /** @param {Person | null} person */
  async function choose(person) {
    if (!person) return;
    // At once, so that what is typed next is not cleared when the server answers.
    take(person);
    change.focus();
    const asked = api.put("/person", { person_id: person.id });
    setup.choosing = Promise.allSettled([asked]);
    await asked.catch((error) => follow().then(() => fail(error)));
  }

  setup.person = find(app.status.person?.id);
  showChosen();
  const onServer = whenChanged((id) => id !== setup.person?.id && follow().catch(fail));
  app.watch(() => {
    onServer(app.status.person?.id);
    change.disabled = add.disabled = sessionRuns(app.status);
  });
  return element;
}
