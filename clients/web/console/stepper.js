// Steps in the order of the work: a rail of them on the left, and the open one on the right.
//
// Whether a step is done is read from the server's state, so a reload, a second console or a restarted server
// all show the truth.

import { h, setText, show } from "../lib/dom.js";

/** @import {App, Step} from "./types.js" */

/**
 * Builds each step from (app, setup), and returns that `setup`. Open one of its steps next.
 * @param {HTMLElement} root @param {App} app
 * @param {[string, string, (app: App, setup: any) => Step | Promise<Step>][]} builders Name, title and builder.
 */
export async function showSteps(root, app, builders) {
  const setup = {
    /** @type {Record<string, any>} */
    steps: {},
    /** @type {import("./types.js").Person | null} */
    person: null,
    /** @param {string} name */
    has: (name) => builders.some(([key]) => key === name),
    /** @param {string} name */
    open(name) {
      for (const [key, { panel, tab }] of Object.entries(setup.steps)) {
        panel.hidden = key !== name;
        tab.ariaCurrent = key === name ? "step" : null;
      }
      setup.steps[name].enter?.();
      setup.steps[name].panel.focus({ preventScroll: true });
      setup.refresh();
    },
    refresh() {
      for (const { tab, mark, note, number, done, summary } of Object.values(setup.steps)) {
        tab.classList.toggle("done", done());
        setText(mark, done() ? "✓" : String(number));
        setText(note, summary());
      }
    },
    leave: () => Object.values(setup.steps).forEach((step) => step.leave?.()),
  };
  const built = await Promise.all(builders.map(([, , build]) => build(app, setup)));
  builders.forEach(([name, title], i) => {
    const [mark, note] = [h("span", { class: "mark", "aria-hidden": "true" }), h("small")];
    const tab = h("button", { class: "pick", onclick: () => setup.open(name) }, mark, title, note);
    const panel = h("section", { class: "card", tabindex: -1, "aria-label": title }, built[i].element);
    // Until one is opened, which may wait for the server, all the steps would show at once.
    panel.hidden = true;
    setup.steps[name] = { ...built[i], tab, panel, mark, note, number: i + 1 };
  });
  const parts = (/** @type {string} */ part) => Object.values(setup.steps).map((step) => step[part]);
  const rail = h("nav", { class: "steps", "aria-label": "Steps" }, parts("tab"));
  show(root, h("div", { class: "split" }, rail, h("div", null, parts("panel"))));
  app.watch(setup.refresh);
  return setup;
}
