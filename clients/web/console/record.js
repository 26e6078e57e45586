// Recording a person's assessment from the amplifier.

import { api } from "../lib/api.js";
import { showSteps } from "./stepper.js";
import { amplifierStep } from "./steps/amplifier.js";
import { recordStep } from "./steps/record.js";
import { signalStep } from "./steps/signal.js";

/** @param {HTMLElement} root @param {import("./types.js").App} app */
export async function mount(root, app) {
  const person = await api.get(`/people/${Number(app.params.get("person"))}`);
  const setup = await showSteps(root, app, [
    ["amplifier", "Amplifier", amplifierStep],
    ["signal", "Signal", signalStep],
    ["record", "Record", (app, setup) => recordStep(app, setup, person)],
  ]);
  setup.open(setup.steps.amplifier.done() ? "record" : "amplifier");
  return setup.leave;
}
