// The short way to a first reward: a name, and amplitude training, which needs neither age nor norms.

import { api, forPerson } from "../../lib/api.js";
import { button, choice, dialog, field, h } from "../../lib/dom.js";
import { protocolName } from "../../lib/names.js";
import { USUAL_PLAN } from "../session.js";
import { movedTo } from "./rule-site.js";

/** @import {App, Person} from "../types.js" */

/** Each preset, with the sites at which its rhythm is found, the best first. */
const PRESETS = {
  "smr-with-inhibits": ["Cz", "C4", "C3", "CP4", "CP3"],
  "alpha-up": [
    "Pz",
    "POz",
    "P4",
    "P3",
    "Oz",
    "O2",
    "O1",
    "PO4",
    "PO3",
    "PO8",
    "PO7",
    "T6",
    "T5",
    "TP10",
    "TP9",
  ],
};
/** Keeps simulated sessions out of a real person's record. */
const TRIAL_NAME = "Simulated trial";

/** @param {App} app @param {{person: Person | null}} setup */
export async function quickStart(app, setup) {
  const [presets, people] = await Promise.all([api.get("/protocols"), api.get("/people")]);
  const { channels } = app.status.stream;
  const offers = Object.entries(PRESETS).flatMap(([name, sites]) => {
    const site = sites.find((one) => channels.includes(one));
    return site ? [[`${protocolName(name)} at ${site}`, movedTo(presets[name], site)]] : [];
  });
  if (!offers.length)
    throw new Error(
      "A quick start needs a lead at the top or back of the head. Choose the person, and then a protocol.",
    );

  const known = app.status.simulated ? TRIAL_NAME : setup.person?.name;
  const name = h("input", { value: known, maxlength: 200, autofocus: true, autocomplete: "off" });
  const offer = choice(
    offers.map(([label], i) => [i, label]),
    0,
  );
  /** @type {Person | undefined} */
  let person = people.find((/** @type {Person} */ one) => one.name === known);

  async function begin() {
    if (!name.value.trim()) throw new Error("Give a name, or a code that stands for one.");
    // Any other name is a new person's. The server refuses it if someone has it already.
    if (person?.name !== name.value.trim()) person = await api.post("/people", { name: name.value });
    const [, protocol] = offers[Number(offer.value)];
    await api.put("/person", { person_id: person?.id });
    await api.delete("/scoring");
    await api.put(forPerson("/protocol", person?.id), protocol);
    await api.post("/session", { person_id: person?.id, ...USUAL_PLAN, baseline_s: protocol.baseline });
    box.close();
    location.hash = "#/live";
  }
  const start = button("Start training", begin, "primary");
  const onkeydown = (/** @type {KeyboardEvent} */ event) => event.key === "Enter" && start.click();
  const box = dialog(
    "Quick start",
    h("div", { class: "fields", onkeydown }, field("Name", name), field("Train", offer)),
    h(
      "p",
      { class: "muted" },
      `After ${offers[0][1].baseline} quiet seconds come ${USUAL_PLAN.rounds} rounds of ${USUAL_PLAN.round_s / 60} minutes, ` +
        "which are recorded. It is a first try, without norms. For a course, choose a protocol that fits the person.",
    ),
    h("div", null, start),
  );
}
