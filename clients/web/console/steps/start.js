import { api } from "../../lib/api.js";
import {
  button,
  field,
  h,
  notice,
  numberInput,
  readNumber,
  setText,
  show,
  whenChanged,
} from "../../lib/dom.js";
import { basisWords, count, protocolName, ruleDemand, scoreName } from "../../lib/names.js";
import { displayPicker } from "../display-picker.js";
import { signalArrives } from "../eeg.js";
import { takeRepeatWarnings } from "../person/next-visit.js";
import { USUAL_PLAN, sessionRuns } from "../session.js";
import { shareDisplay } from "../share.js";
import { blindingPanel } from "./blinding.js";
import { carryOnPanel } from "./carry-on.js";

const MAX_NAMED = 8;

export function startStep(app, setup) {
  let last = USUAL_PLAN;
  const rounds = numberInput(null, { min: 1, step: 1, required: true });
  const minutes = numberInput(null, { min: 0.05, required: true });
  const rest = numberInput(null, { min: 0, required: true });
  const baseline = numberInput(null, { min: 0, required: true });
  const blinding = blindingPanel();
  const total = h("p", { class: "muted" });
  function addUp() {
    const seconds =
      Number(baseline.value) + 60 * minutes.value * rounds.value + rest.value * (rounds.value - 1);
    setText(
      total,
      `The session takes about ${count(Math.ceil(seconds / 60), "minute")}, and is recorded on the server's computer.`,
    );
  }
  const [protocolInUse, quietHint] = [h("div", { class: "stack" }), h("span")];
  const describe = whenChanged(({ name, description, rule, peak_alpha: peak_hz }, ids, warnings) => {
    const named = h("p", null, `Protocol: ${protocolName(name)}. ${description}`);
    show(
      protocolInUse,
      named,
      rule
        ? h("p", null, rule.map(ruleDemand).join("; "))
        : ids.length <= MAX_NAMED && h("p", null, ids.map(scoreName).join(", ")),
      peak_hz &&
        notice(
          "warn",
          `Its bands are set from a peak alpha of ${peak_hz} Hz. Check that this is this person's.`,
        ),
      warnings.map((warning) => notice("warn", warning)),
    );
  });
  const fitBaseline = whenChanged((needed_s, own_s, isRepeat) => {
    baseline.value = isRepeat ? own_s : Math.max(own_s, needed_s);
    setText(
      quietHint,
      needed_s ? "The protocol learns the person from these." : "Recorded without feedback.",
    );
    addUp();
  });
  function follow() {
    const { protocol, protocol_ids, protocol_warnings } = app.hello;
    const basis = basisWords(protocol_ids, app.hello);
    describe(protocol, protocol_ids, [...protocol_warnings, ...(basis ? [basis] : [])]);
    fitBaseline(protocol.baseline ?? 0, last.baseline_s, last.protocol === protocol.name);
  }
  function showPlan(plan) {
    last = plan;
    [rounds.value, minutes.value, rest.value] = [plan.rounds, plan.round_s / 60, plan.rest_s];
    follow();
    addUp();
  }
  /** Each person starts from the timetable of their own last session. */
  async function takeUp(person) {
    showPlan(USUAL_PLAN);
    blinding.reset();
    const session = person && (await api.get(`/people/${person.id}/last-session`));
    // A session that ran until it was stopped has no timetable.
    if (session?.plan.round_s && person === setup.person)
      showPlan({ ...session.plan, protocol: session.protocol });
  }
  showPlan(USUAL_PLAN);
  app.watch(follow);
  const [who, cautions, betterNorms] = [h("strong"), h("div", { class: "stack" }), h("div")];
  const table = h("span", { class: "muted" });
  function showWho() {
    const { scoring } = app.status;
    setText(who, setup.person ? (setup.steps.person?.summary() ?? "") : "");
    setText(table, scoring?.norms && !app.hello.norms?.baseline ? ` · ${app.hello.norms?.name}` : "");
  }
  app.watch(showWho);
  const carryOn = carryOnPanel(setup);
  // After a repeat, the amplifier may connect only once this step is showing.
  const offerAgain = whenChanged(carryOn.refresh);
  app.watch(() => offerAgain(app.status.state));
  const picker = displayPicker();
  app.watch(() => picker.draw(app.status));

  /** The step that must be mended first, and why. */
  function obstacle() {
    const { amplifier, person, protocol } = setup.steps;
    if (sessionRuns(app.status)) return ["start", "A session is running. Stop it on the Live page first."];
    if (!signalArrives(app)) return ["amplifier", "No EEG is arriving. Choose the amplifier first."];
    if (!amplifier.done()) return ["amplifier", "Say where the board's leads are, and press “Connect”."];
    if (!person.done())
      return ["person", "Choose the person, and press “Use these norms” or “Train without norms”."];
    if (protocol.edited()) return ["protocol", "The protocol has changes. Press “Use this protocol”."];
    if (app.status.state !== "scoring") {
      const why = app.status.scoring || app.hello.protocol.rule ? app.status.message : "It needs norms.";
      return ["protocol", `The protocol cannot run. ${why}`];
    }
    return null;
  }

  const start = button(
    "Start session",
    async () => {
      const [step, why] = obstacle() ?? [];
      if (step) {
        setup.open(step);
        throw new Error(why);
      }
      const plan = {
        rounds: readNumber(rounds),
        round_s: 60 * readNumber(minutes),
        rest_s: readNumber(rest),
        baseline_s: readNumber(baseline),
      };
      await api.post("/session", {
        person_id: setup.person.id,
        ...plan,
        ...carryOn.plan(),
        ...blinding.plan(),
      });
      location.hash = "#/live";
    },
    "primary",
  );

  return {
    element: [
      h("h1", null, "Plan the session"),
      h("p", null, who, table),
      cautions,
      betterNorms,
      h(
        "div",
        { class: "fields", oninput: addUp },
        field("Rounds", rounds),
        field("Minutes a round", minutes),
        field("Seconds of rest between", rest),
        field("Seconds of quiet first", baseline, quietHint),
      ),
      protocolInUse,
      carryOn.element,
      total,
      picker.element,
      blinding.element,
      h(
        "div",
        { class: "actions row" },
        start,
        button("Open the trainee's display", () => shareDisplay(app)),
      ),
    ],
    enter() {
      carryOn.refresh();
      showWho();
      // A repeated session comes straight here, past the person's step.
      show(betterNorms, setup.steps.person.betterNorms);
      show(
        cautions,
        [setup.steps.person.doubtful(), ...takeRepeatWarnings()]
          .filter(Boolean)
          .map((warning) => notice("warn", warning)),
      );
    },
    takeUp,
    done: () => sessionRuns(app.status),
    summary: () => (sessionRuns(app.status) ? "Running" : obstacle() ? "Not ready" : "Ready"),
  };
}
