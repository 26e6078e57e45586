// Printable reports, shown in a frame so that printing takes the report and nothing around it.

import { api, save } from "../lib/api.js";
import { button, dialog, field, h, notice, show } from "../lib/dom.js";

/** The name that heads the reports. This browser remembers it. */
export const practitioner = () => localStorage.getItem("practitioner") ?? "";

/** @param {() => unknown} [changed] */
export function practitionerField(changed) {
  const name = h("input", { type: "text", maxlength: 200, value: practitioner() });
  name.addEventListener("input", () => localStorage.setItem("practitioner", name.value.trim()));
  name.addEventListener("change", () => changed?.());
  return field("Practitioner", name);
}

/**
 * @param {string} title @param {string} fileName @param {() => Promise<Blob>} fetchPage
 * @param {boolean} [asksPractitioner] For a report that is made anew each time.
 */
export function openReport(title, fileName, fetchPage, asksPractitioner = false) {
  const paper = h("div", { class: "report" });
  // The page has no script. It shares the console's origin only so that the console can print it.
  const frame = h("iframe", { title, sandbox: "allow-same-origin allow-modals" });
  /** @type {Blob} */
  let page;
  const actions = [
    button("Print or save as PDF", () => frame.contentWindow.print(), "primary"),
    button("Save as a file", () => save(page, fileName)),
  ];
  let asked = 0;

  async function load() {
    const mine = ++asked;
    for (const action of actions) action.disabled = true;
    show(paper, h("p", { class: "muted" }, "Making the report…"));
    try {
      const fetched = await fetchPage();
      const text = await fetched.text();
      if (mine !== asked) return;
      [page, frame.srcdoc] = [fetched, text];
      show(paper, frame);
      for (const action of actions) action.disabled = false;
    } catch (error) {
      show(paper, notice("error", /** @type {Error} */ (error).message));
    }
  }
  dialog(
    title,
    h("div", { class: "row" }, asksPractitioner && practitionerField(load), actions),
    paper,
  ).classList.add("full");
  load();
}

/** @param {import("./types.js").Person} person @param {{before: string, after: string}} [pair] */
export function openProgressReport({ id }, pair) {
  const fetchPage = () => api.blob(`/people/${id}/report`, "POST", { practitioner: practitioner(), ...pair });
  openReport("Progress report", `person-${id}-progress.html`, fetchPage, true);
}
