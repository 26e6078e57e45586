// What was set, changed and written down in a past session.

import { api } from "../lib/api.js";
import { button, clock, dialog, field, h, more, notice, table } from "../lib/dom.js";
import { count, normsName, protocolName, ruleDemand } from "../lib/names.js";

const settings = ({ protocol, n_scores, norms }) =>
  `${protocolName(protocol.name)}, ${count(n_scores, "score")}; norms: ${normsName(norms)}`;

/** What the protocol asks for, which is what the live view's controls change. */
const demand = ({ rule, threshold, reward_rate }) =>
  rule?.map(ruleDemand).join("; ") ?? (reward_rate == null ? `threshold ${threshold}` : `aim ${reward_rate} %`);

const lateEeg = ({ seconds }) => `${seconds.toFixed(1)} s, recorded but not scored`;

const timeline = (title, events, describe) =>
  events.length > 0 &&
  more(
    title,
    table(
      ["Time", "Text"],
      events.map((event) => [clock(event.time_s), describe(event)]),
    ),
  );

const pathOf = (id) => `/sessions/${encodeURIComponent(id)}`;
const saveNotes = (id, text) => api.put(`${pathOf(id)}/notes`, { text });

export const addNote = async (id, text) => saveNotes(id, `${(await api.get(pathOf(id))).notes}\n${text}`);

export function editNotes({ id, notes }, then) {
  const text = h("textarea", { rows: 6, autofocus: true, value: notes });
  const keep = button("Save notes", () => saveNotes(id, text.value).then(() => (box.close(), then())), "primary");
  const box = dialog("Notes on this session", field("Notes", text), h("div", null, keep));
}

export function sessionLog({ events, notes }) {
  const ofKind = (...kinds) => events.filter(({ kind }) => kinds.includes(kind));
  const [[start], written, changes] = [ofKind("start"), ofKind("note", "marker"), ofKind("protocol", "scoring")];
  const withheld = ofKind("withheld");
  const moved = changes.some(({ measured, norms }) => measured !== start.measured || norms.age !== start.norms.age);
  return [
    h("small", null, settings(start)),
    moved && notice("warn", "The scores or norms changed during this session, so its rounds do not compare."),
    ofKind("gain").map(({ time_s, factor }) => h("p", null, `From ${clock(time_s)}, an overall gain of ×${factor.toFixed(2)} was removed.`)),
    ofKind("learn-again").map(({ time_s }) => h("p", null, `A new baseline was taken at ${clock(time_s)}.`)),
    withheld.length > 0 && notice("warn", "A fault of the equipment withheld scores during this session."),
    timeline("Faults of the equipment", withheld, ({ faults }) => Object.values(faults).join(" ") || "Mended."),
    timeline("EEG that came too late for feedback", ofKind("unscored"), lateEeg),
    notes && h("p", { class: "prose" }, notes),
    timeline(count(written.length, "note or marker", "notes and markers"), written, ({ text }) => text),
    timeline(
      count(changes.length, "change of settings", "changes of settings"),
      changes,
      (change) => `${settings(change)}; ${demand(change.protocol)}`,
    ),
  ];
}
