// A person's complaints, the places that go with them, and how their ratings have moved.

import { lineChart } from "../../draw/chart.js";
import { button, h, more, notice, table } from "../../lib/dom.js";
import { count, day, when } from "../../lib/names.js";
import { confirmDelete } from "./confirm-delete.js";
import { TOP_RATING, askForRatings } from "./ratings-form.js";

/** @import {App, Person, Visit} from "../types.js" */

/** @param {Visit[]} visits */
function trends(visits) {
  const troubles = visits.flatMap(({ ratings }) => ratings).filter(({ rating }) => rating > 0);
  const rated = visits.filter(({ ratings }) => ratings.length);
  const charts = [...new Set(troubles.map(({ name }) => name))].map((name) => {
    const points = rated.map(({ taken, ratings }) => ({
      label: day(taken),
      value: ratings.find((one) => one.name === name)?.rating,
    }));
    return lineChart(name, points, TOP_RATING, String);
  });
  return h("div", { class: "charts small" }, charts);
}

/** @param {App} app @param {string[]} complaints */
function places({ options }, complaints) {
  const rows = complaints.map((id) => {
    const { name, areas, sites } = options.functions.find((one) => one.id === id);
    return [name, areas.join(", "), sites.join(", ")];
  });
  return [
    table(["Complaint", "Brodmann areas", "Nearest sites"], rows),
    h(
      "small",
      null,
      `In the next assessment, what lies at these sites ranks first. ${options.functions_caveat}`,
    ),
  ];
}

const ratingsText = (/** @type {Visit} */ { ratings }) =>
  ratings.map(({ name, rating }) => `${name} ${rating}`).join(", ");

/**
 * @param {App} app @param {Person} person @param {{visits: Visit[], complaints: string[]}} ratings
 * @param {() => unknown} reload
 */
export function ratingsCard(app, person, { visits, complaints }, reload) {
  const latest = visits.at(-1);
  const ask = () => askForRatings(app, person, visits, reload);
  const rows = visits.toReversed().map((visit) => {
    const path = `/people/${person.id}/ratings/${visit.id}`;
    const remove = () =>
      confirmDelete("these ratings", `Those of ${when(visit.taken)} are removed.`, path, reload);
    const effects = visit.effects ? visit.effects.join(", ") || "None" : "Not asked";
    return [
      when(visit.taken),
      ratingsText(visit),
      effects,
      visit.note,
      button("Delete", remove, "quiet danger"),
    ];
  });
  return h(
    "section",
    { class: "card", "aria-label": "Complaints" },
    h(
      "div",
      { class: "row" },
      h("h2", null, "Complaints"),
      button("Ask for ratings", ask, latest ? "push" : "primary push"),
    ),
    latest
      ? [
          latest.effects?.length
            ? notice("warn", `Unwanted effects on ${day(latest.taken)}: ${latest.effects.join(", ")}.`)
            : null,
          visits.length > 1 ? trends(visits) : h("p", null, `${day(latest.taken)}: ${ratingsText(latest)}`),
          h("small", null, `0 is no trouble, and ${TOP_RATING} the worst.`),
          complaints.length > 0 && places(app, complaints),
          more(
            count(visits.length, "set of ratings", "sets of ratings"),
            table(["Asked", "Ratings", "Unwanted effects", "Note", "Actions"], rows),
          ),
        ]
      : h(
          "p",
          { class: "muted" },
          "Begin by asking what gives them trouble. It guides the assessment, and shows later what changed.",
        ),
  );
}
