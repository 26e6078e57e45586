// Setting up a session.

import { showSteps } from "./stepper.js";
import { amplifierStep } from "./steps/amplifier.js";
import { personStep } from "./steps/person.js";
import { protocolStep } from "./steps/protocol.js";
import { signalStep } from "./steps/signal.js";
import { startStep } from "./steps/start.js";

const STEPS = [
  ["amplifier", "Amplifier", amplifierStep],
  ["signal", "Signal", signalStep],
  ["person", "Person", personStep],
  ["protocol", "Protocol", protocolStep],
  ["start", "Start", startStep],
];

export async function mount(root, app) {
  const setup = await showSteps(root, app, STEPS);
  await setup.steps.start.takeUp(setup.person);
  const asked = app.params.get("step");
  setup.open(setup.has(asked) ? asked : setup.steps.amplifier.done() ? "person" : "amplifier");
  return setup.leave;
}
