// Two of a person's assessments side by side, on one scale.

import { api } from "../../lib/api.js";
import { button, card, choice, field, h, notice, show, table } from "../../lib/dom.js";
import { scoreName, signed, when } from "../../lib/names.js";
import { assessmentMaps } from "../assess-maps.js";
import { openProgressReport } from "../report.js";

/** @import {Listed, Person} from "../types.js" */

const MAX_ROWS = 8;

// A recording that was assessed twice is no second visit.
const isAlike = (/** @type {Listed} */ a, /** @type {Listed} */ b) =>
  (a.recording ?? a.id) !== (b.recording ?? b.id) && a.eyes === b.eyes && a.montage === b.montage;

/** @param {Person} person @param {Listed[]} assessments Newest first. */
export function beforeAndAfterCard(person, assessments) {
  const earlierOf = (/** @type {Listed} */ one) =>
    assessments.slice(assessments.indexOf(one)).filter((other) => isAlike(one, other));
  const later = assessments.filter((one) => earlierOf(one).length);
  if (!later.length) return null;
  const options = (/** @type {Listed[]} */ some) =>
    some.map(({ id, eyes, taken }) => [id, `Eyes ${eyes}, ${when(taken)}`]);
  const [choices, maps, verdict] = [
    h("div", { class: "row" }),
    h("div"),
    h("div", { class: "stack", role: "status" }),
  ];
  let asked = 0;

  /** @param {string} after @param {string} [before] By default, the first that can be compared. */
  async function compare(after, before) {
    const mine = ++asked;
    const earlier = earlierOf(later.find(({ id }) => id === after) ?? later[0]);
    const pair = { before: before ?? earlier[earlier.length - 1].id, after };
    show(
      choices,
      field(
        "Before",
        choice(options(earlier), pair.before, (id) => compare(after, id)),
      ),
      field("After", choice(options(later), after, compare)),
      button("Report on these two", () => openProgressReport(person, pair), "quiet push"),
    );
    show(
      maps,
      assessmentMaps([
        ["Before", pair.before],
        ["After", after],
      ]),
    );
    show(verdict, h("p", { class: "muted" }, "Testing what changed…"));
    try {
      const { text, warnings, scores } = await api.post("/assessments/change", pair);
      if (mine !== asked) return;
      const cells = scores
        .slice(0, MAX_ROWS)
        .map(({ id, before_z, after_z }) => [scoreName(id), signed(before_z), signed(after_z)]);
      show(
        verdict,
        h("p", null, text),
        warnings.map((warning) => notice("warn", warning)),
        cells.length > 0 && table(["Score", "Z before", "Z after"], cells),
      );
    } catch (error) {
      if (mine === asked) show(verdict, notice("error", /** @type {Error} */ (error).message));
    }
  }
  compare((later.find(({ eyes }) => eyes === "closed") ?? later[0]).id);
  return card("Before and after", choices, maps, verdict);
}
