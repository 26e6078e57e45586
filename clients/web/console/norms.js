// The norms on this computer, and getting more.

import { api } from "../lib/api.js";
import { button, card, choice, confirm, fail, field, h, show, table } from "../lib/dom.js";
import { capital } from "../lib/names.js";
import { fetchCard } from "./norms-fetch.js";

/** @typedef {{eyes: string, montage: string, people: number, measured: number[][], thin: number[][]}} Group */

/** @param {number[][]} runs */
const years = (runs) => runs.map((run) => [...new Set(run)].join("–")).join(", ");

/** @param {Group} [group] */
function ages(group) {
  if (!group) return "None";
  const { people, measured, thin } = group;
  return [
    h("div", null, measured.length ? `Measured: ${years(measured)}` : "No age is well measured"),
    thin.length > 0 && h("div", null, `Thin: ${years(thin)}`),
    h("small", null, `${people} people`),
  ];
}

/** @param {HTMLElement} root @param {import("./types.js").App} app */
export async function mount(root, app) {
  root.className = "stack page";
  const tables = h("div");
  const montages = app.options.montages.map((/** @type {string} */ name) => [name, capital(name)]);
  const montage = choice(montages, app.options.montages[0], () => list().catch(fail));

  /** @param {string} name */
  function deleteButton(name) {
    const erase = () => api.delete(`/norms/${encodeURIComponent(name)}`).then(list);
    const kept = "Past sessions and reports stay as they are.";
    const remove = button("Delete", () => confirm(`Delete ${name}?`, kept, "Delete", erase), "quiet danger");
    remove.ariaLabel = `Delete ${name}`;
    return remove;
  }

  async function list() {
    /** @type {{name: ?string, licence: ?string, problem: ?string, groups: Group[]}[]} */
    const all = await api.get("/norms/coverage");
    const rows = all.map(({ name, licence, problem, groups }) => [
      [h("div", { class: "name" }, name ?? "zserver's own norms"), h("small", null, problem ?? licence)],
      ...["closed", "open"].map((eyes) =>
        ages(groups.find((group) => group.eyes === eyes && group.montage === montage.value)),
      ),
      name && deleteButton(name),
    ]);
    show(tables, table(["Norms", "Ages, eyes closed", "Ages, eyes open", "Actions"], rows));
  }

  const [fetching] = await Promise.all([fetchCard(app, list), list()]);
  const about = "A new person is compared with the norms that cover their age best.";
  const below = h("div", { class: "row" }, field("Ages in the montage", montage), h("small", null, about));
  show(root, fetching.element, card("Norms on this computer", tables, below));
  return fetching.stop;
}
