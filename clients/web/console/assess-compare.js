// The comparison of any two assessments, score by score.

import { api, save } from "../lib/api.js";
import { button, card, choice, field, h, notice, show, table } from "../lib/dom.js";
import { scoreName, when } from "../lib/names.js";

const SCALES = [["change", "Pale unless clearly changed"], ["map", "Each map its own"], ["global", "All maps alike"]];
const digits = (value) => (value == null ? "–" : Number(value.toPrecision(3)).toString());

export function compareCard(assessments) {
  const options = assessments.map(({ id, name, created }) => [id, `${name}, ${when(created)}`]);
  const [after, before] = [0, 1].map((index) => choice(options, assessments[index].id));
  const scale = choice(SCALES, "change");
  const result = h("div", { class: "stack", role: "status" });

  async function compare() {
    if (after.value === before.value) throw new Error("Before and After are the same assessment. Choose two different ones.");
    const body = { a: after.value, b: before.value };
    const found = await api.post("/assessments/compare", body);
    const download = (format) => async () => {
      save(await api.blob("/assessments/compare", "POST", { ...body, format, scale: scale.value }), `comparison.${format}`);
    };
    const rows = found.largest.map((row) => [scoreName(row.id), ...[row.b, row.a, row.difference, row.p, row.p_corrected].map(digits)]);
    show(
      result,
      found.warnings.map((warning) => notice("warn", warning)),
      h("p", null, found.text),
      h("div", { class: "row" }, field("Map scale", scale), button("Save the maps", download("html")), button("Save the table", download("tsv"))),
      table(["Score", "Before", "After", "Change", "p", "Corrected p"], rows),
    );
  }

  return card("Compare two", h("div", { class: "row" }, field("Before", before), field("After", after), button("Compare", compare, "primary")), result);
}
