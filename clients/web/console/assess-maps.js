// The Z maps of kept assessments.

import { MapPanel } from "../draw/maps.js";
import { api } from "../lib/api.js";
import { fail, h } from "../lib/dom.js";

/**
 * A row of heads for each [title, assessment id]. The first row's choosers steer them all, and the scale is fixed.
 * @param {[string, string][]} rows
 */
export function assessmentMaps(rows) {
  const panels = rows.map(([title]) => new MapPanel(draw, undefined, title));
  const [first, ...others] = panels;
  for (const { measure, page, key } of others) measure.hidden = page.hidden = key.hidden = true;

  async function draw() {
    const [measure, page] = [first.measure.value, first.page.value];
    const scores = await Promise.all(
      rows.map(([, id]) => api.get(`/assessments/${id}/z?measure=${measure}`)),
    ).catch(fail);
    if (!scores || measure !== first.measure.value) return;
    panels.forEach((panel, i) => {
      [panel.measure.value, panel.page.value] = [measure, page];
      panel.setScores(Object.keys(scores[i]));
      panel.draw(Object.values(scores[i]));
    });
  }
  draw();
  return h(
    "div",
    { class: "stack kept-maps" },
    panels.map(({ element }) => element),
  );
}
