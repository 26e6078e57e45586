import { api } from "../lib/api.js";
import { button, dialog, field, h, numberInput, readNumber } from "../lib/dom.js";

/** Adds a person, or changes the one given, and then calls `saved` with them. */
export function editPerson(person, saved) {
  const name = h("input", { value: person?.name, maxlength: 200, autofocus: true, autocomplete: "off" });
  const year = numberInput(person?.birth_year, { min: 1900, max: new Date().getFullYear(), step: 1 });
  const notes = h("textarea", { rows: 3, value: person?.notes });
  const keep = button(
    "Save",
    async () => {
      if (!name.value.trim()) throw new Error("Give a name, or a code that stands for one.");
      const body = { name: name.value, birth_year: readNumber(year), notes: notes.value };
      const kept = await (person ? api.put(`/people/${person.id}`, body) : api.post("/people", body));
      box.close();
      await saved(kept);
    },
    "primary",
  );
  const onkeydown = (event) => event.key === "Enter" && keep.click();
  const box = dialog(
    person ? "Edit person" : "New person",
    h(
      "div",
      { class: "fields", onkeydown },
      field("Name", name),
      field("Year of birth", year, "Optional. It fills in the age."),
    ),
    field("Notes", notes),
    h("div", null, keep),
  );
}
