// A person's assessments, and the ways to make another.

import { h } from "../../lib/dom.js";
import { assessmentsTable } from "../assess-list.js";
import { goWith } from "./next-visit.js";

/**
 * @param {import("../types.js").Person} person @param {import("../types.js").Listed[]} assessments
 * @param {boolean} isRated @param {() => unknown} reload
 */
export function assessmentsCard(person, assessments, isRated, reload) {
  const isNext = isRated && !assessments.length;
  const link = (/** @type {string} */ view, /** @type {string} */ label) =>
    h("a", { class: "button quiet", href: `#/${view}?person=${person.id}` }, label);
  return h(
    "section",
    { class: "card", "aria-label": "Assessments" },
    h(
      "div",
      { class: "row" },
      h("h2", null, "Assessments"),
      h("span", { class: "push" }, link("film", "Their recordings"), link("assess", "Assess a file")),
      goWith(person, "Record an assessment", `#/record?person=${person.id}`, isNext ? "primary" : undefined),
    ),
    assessments.length
      ? assessmentsTable(assessments, reload)
      : h(
          "p",
          { class: "muted" },
          "None yet. It takes a few minutes with the eyes closed, and a few with them open.",
        ),
  );
}
