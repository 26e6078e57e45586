// The questions of a visit: how much trouble each function gives, and any unwanted effects.

import { api } from "../../lib/api.js";
import { button, choice, dialog, field, h, tick } from "../../lib/dom.js";

/** @import {App, Person, Rating, Visit} from "../types.js" */

export const TOP_RATING = 10;

/**
 * Buttons from 0 to 10. None is pressed at first: the last visit's answer would pull this one's toward it.
 * @param {string} name
 */
function scale(name) {
  const buttons = Array.from({ length: TOP_RATING + 1 }, (_, rating) =>
    h("button", { type: "button", "aria-pressed": "false" }, rating),
  );
  const pressed = () => buttons.findIndex(({ ariaPressed }) => ariaPressed === "true");
  for (const one of buttons)
    one.addEventListener("click", () => {
      const wasPressed = one.ariaPressed === "true";
      for (const other of buttons) other.ariaPressed = String(other === one && !wasPressed);
    });
  return { element: h("div", { class: "scale", role: "group", "aria-label": name }, buttons), pressed };
}

/** @param {string[]} usual */
function effectsQuestion(usual) {
  const boxes = usual.map(() => h("input", { type: "checkbox" }));
  const [none, other] = [h("input", { type: "checkbox" }), h("input", { type: "text", maxlength: 200 })];
  const element = h(
    "fieldset",
    { class: "stack" },
    h("legend", null, "Any unwanted effects since the last visit?"),
    h(
      "div",
      { class: "row" },
      tick("None", none),
      usual.map((effect, i) => tick(effect, boxes[i])),
    ),
    field("Another effect", other),
  );
  function answer() {
    const effects = [...usual.filter((_, i) => boxes[i].checked), other.value.trim()].filter(Boolean);
    if (none.checked && effects.length) throw new Error("Both “None” and an effect are given. Keep one.");
    return none.checked || effects.length ? effects : null;
  }
  return { element, answer };
}

/** @param {App} app @param {Person} person @param {Visit[]} visits @param {() => unknown} saved */
export function askForRatings(app, person, visits, saved) {
  const { functions, effects: usualEffects } = app.options;
  const list = h("div", { class: "ratings" });
  /** @type {(() => Omit<Rating, "name">)[]} */
  const answers = [];

  /** @param {string} name @param {any} about @param {() => Omit<Rating, "name" | "rating">} subject */
  function ask(name, about, subject) {
    const { element, pressed } = scale(name);
    list.append(h("div", null, about), element);
    answers.push(() => ({ ...subject(), rating: pressed() }));
  }
  for (const { id, name, question } of functions)
    ask(name, [h("strong", null, name), h("small", null, question)], () => ({
      function: id,
      own_words: null,
    }));
  const own = visits.flatMap(({ ratings }) => ratings).filter(({ own_words }) => own_words);
  for (const [name, earlier] of new Map(own.map((one) => [one.name, one])))
    ask(name, h("strong", null, name), () => ({ function: earlier.function, own_words: name }));

  const firstNew = answers.length;
  function addOwn() {
    const words = h("input", { type: "text", maxlength: 200 });
    const nearest = choice([["", "None"], ...functions.map(({ id, name }) => [id, name])], "");
    const fields = [field("In their own words", words), field("Closest function", nearest)];
    ask("Their own complaint", h("div", { class: "columns own" }, fields), () => ({
      function: nearest.value || null,
      own_words: words.value.trim(),
    }));
    words.focus();
  }

  const effects = person.sessions > 0 ? effectsQuestion(usualEffects) : null;
  const note = h("textarea", { rows: 2 });
  async function save() {
    const given = answers.map((answer) => answer());
    const ratings = given.filter(({ rating }) => rating >= 0);
    if (ratings.some(({ own_words }) => own_words === ""))
      throw new Error("A complaint of their own is rated, and has no words. Type them.");
    const unrated = given.slice(firstNew).find(({ own_words, rating }) => own_words && rating < 0);
    if (unrated) throw new Error(`Rate “${unrated.own_words}”, or clear its words.`);
    const body = { ratings, effects: effects?.answer() ?? null, note: note.value };
    await api.post(`/people/${person.id}/ratings`, body);
    box.close();
    await saved();
  }
  const box = dialog(
    `Ratings of ${person.name}`,
    h(
      "p",
      null,
      `In the past week, how much trouble did each give? 0 is none, and ${TOP_RATING} the worst. Skip any that do not matter.`,
    ),
    list,
    h("div", null, button("Add their own complaint", addOwn, "quiet")),
    effects?.element,
    field("Note", note),
    h("div", { class: "in-reach" }, button("Save ratings", save, "primary")),
  );
  box.classList.add("wide");
  // Escape is too easily hit to throw a visit's answers away. The Close button still does.
  box.addEventListener("keydown", (event) => {
    if (event.key === "Escape" && answers.some((answer) => answer().rating >= 0)) event.preventDefault();
  });
}
