// The check-up of this computer, and its report.

import { api, save } from "../lib/api.js";
import { button, card, h, notice, show, table } from "../lib/dom.js";

/** @typedef {"ok" | "warning" | "problem"} Status */
/** @typedef {{check: string, status: Status, text: string, remedy: string}} Finding */
/** @typedef {{status: Status, summary: string, findings: Finding[], report: string}} Result */

const LOOKS = {
  ok: { word: "OK", kind: "info" },
  warning: { word: "Warning", kind: "warn" },
  problem: { word: "Problem", kind: "error" },
};

/** @param {Finding} finding @param {number} index @param {Finding[]} all */
function row({ check, status, text, remedy }, index, all) {
  const { word, kind } = LOOKS[status];
  return [
    check !== all[index - 1]?.check && h("strong", { class: "unbroken" }, check),
    h("span", { class: `verdict notice ${kind}` }, word),
    [h("div", null, text), remedy && h("div", { class: "muted" }, `What to do: ${remedy}`)],
  ];
}

/** @param {HTMLElement} root */
export function mount(root) {
  root.className = "stack page doctor";
  const body = h("div", { class: "stack" });
  const verdict = h("div", { role: "status", class: "stack" });

  async function check() {
    show(body);
    show(verdict, h("p", null, "Checking this computer. It takes about ten seconds."), h("progress"));
    const again = button("Check again", check);
    try {
      /** @type {Result} */
      const { status, summary, findings, report } = await api.post("/doctor");
      const keep = () => save(new Blob([report], { type: "text/plain" }), "zserver-check-up.txt");
      const about = "The report holds no names, paths or addresses, so it can go with a public question.";
      show(verdict, notice(LOOKS[status].kind, summary));
      show(
        body,
        h(
          "div",
          { class: "row" },
          button("Save the report", keep, "primary"),
          again,
          h("small", null, about),
        ),
        table(["Check", "Result", "Finding"], findings.map(row)),
      );
    } catch (error) {
      show(verdict, notice("error", /** @type {Error} */ (error).message));
      show(body, h("div", null, again));
    }
  }

  const style = h("link", { rel: "stylesheet", href: "/clients/web/doctor.css" });
  show(root, style, card("Check-up", verdict, body));
  check();
}
