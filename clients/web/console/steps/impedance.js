// The electrodes' impedance, for a board that measures it.

import { api } from "../../lib/api.js";
import { button, h, notice, show, whenChanged } from "../../lib/dom.js";
import { sessionRuns } from "../session.js";

const ADVICE =
  "Lower is better, and all should be alike. With gel, aim for under 10 kΩ; dry electrodes read far higher.";

/** @param {{time: string, kohm: Record<string, number | null>}} reading */
function readings({ time, kohm }) {
  const rows = Object.entries(kohm).map(([site, value]) => [
    site,
    value === null
      ? "No reading"
      : `${value.toLocaleString(undefined, { maximumFractionDigits: value < 10 ? 1 : 0 })} kΩ`,
  ]);
  const at = new Date(time).toLocaleTimeString(undefined, { timeStyle: "short" });
  const cells = rows.map(([site, value]) => h("li", null, h("strong", null, site), ` ${value}`));
  return [
    h("ul", { class: "readings", "aria-label": "Impedance" }, cells),
    h("small", null, `Measured at ${at}. ${ADVICE}`),
  ];
}

/** @param {import("../types.js").App} app */
export function impedancePanel(app) {
  const measure = button("Measure impedance", () => api.post("/board/impedance"));
  const result = h("div", { class: "stack" });
  const element = h("div", { class: "stack" }, h("div", null, measure), result);
  const render = whenChanged((impedance) =>
    show(
      result,
      impedance?.state === "failed" &&
        notice("warn", "The board gave no impedance. Try again once it is back."),
      impedance?.state === "done" && readings(impedance),
    ),
  );
  app.watch(() => {
    const { board, state } = app.status.stream ?? {};
    element.hidden = !board?.can_measure_impedance;
    measure.disabled = state !== "live" || sessionRuns(app.status);
    render(board?.impedance);
  });
  return element;
}
