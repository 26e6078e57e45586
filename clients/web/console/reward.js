// Whether the reward is on and why, and the scores and limits that decide it.

import { Bars } from "../draw/bars.js";
import { HISTORY_S, RewardHistory } from "../draw/history.js";
import { api } from "../lib/api.js";
import { button, fail, h, setText, whenChanged } from "../lib/dom.js";
import { count, percent, ruleName, scoreName } from "../lib/names.js";
import { withLabels } from "../lib/wording.js";
import { badChannels } from "./eeg.js";
import { goalPanel } from "./goal.js";
import { ruleStates } from "./rule-states.js";

const NAMED_CHANNELS = 3;
const LASTING = {
  line: "Electrical interference",
  noise: "Noise in place of EEG",
  repeating: "The signal repeats itself",
  losing: "Samples are being lost",
  gain: "Measuring the gain",
};
const UNCLEAN = "An artifact, or the filters are settling";
const AUTOMATIC_RATE = 60;

/** A slider for one field of the running protocol. It follows the server except while it is being moved. */
function slider(label, name, range, format) {
  const [input, shown] = [h("input", { type: "range", ...range }), h("span", { "aria-hidden": "true" })];
  let moving = false;
  input.addEventListener("input", () => {
    moving = true;
    setText(shown, format(input.valueAsNumber));
  });
  input.addEventListener("change", async () => {
    const value = input.valueAsNumber;
    await api.patch("/protocol", { [name]: value }).catch(fail);
    moving = input.valueAsNumber !== value;
  });
  input.addEventListener("blur", () => (moving = false));
  const element = h("label", { class: "slider" }, h("span", null, label), input, shown);
  const follow = (value, used) => {
    element.hidden = !used;
    if (moving || !used) return;
    input.value = value;
    setText(shown, format(value));
  };
  return { element, follow };
}

export class RewardPanel {
  frame = null;
  details = null;

  constructor(app) {
    this.app = app;
    this.history = new RewardHistory();
    this.bars = new Bars();
    [this.verdict, this.why, this.rate] = [h("strong"), h("p", { class: "muted", id: "why" }), h("small")];
    [this.inside, this.points, this.heading] = [h("small"), h("span", { class: "push" }), h("h2")];
    this.threshold = slider(
      "Threshold",
      "threshold",
      { min: 0.1, max: 5, step: 0.05 },
      (z) => `±${z.toFixed(2)}`,
    );
    this.percent = slider("Needed inside", "percent", { min: 0, max: 100 }, (share) => `${share} %`);
    this.aim = slider(
      "Reward aimed at",
      "reward_rate",
      { min: 5, max: 95, step: 5 },
      (share) => `${share} %`,
    );
    const onchange = () => {
      // Going back to a fixed threshold keeps the one that was reached.
      const reached = this.frame?.reward.threshold ?? app.hello.protocol.threshold;
      const fixed = { reward_rate: null, threshold: Math.round(100 * reached) / 100 };
      api.patch("/protocol", automatic.checked ? { reward_rate: AUTOMATIC_RATE } : fixed).catch((error) => {
        automatic.checked = !automatic.checked;
        fail(error);
      });
    };
    const automatic = h("input", { type: "checkbox", onchange });

    this.verdictCard = h(
      "section",
      { class: "card", id: "reward", "aria-label": "Reward" },
      h("div", { class: "verdict" }, h("span", { class: "lamp" }), h("div", null, this.verdict, this.why)),
      h("div", { class: "history" }, this.history.element),
      h("div", { class: "spread" }, this.rate, h("strong", { id: "points" }, this.points)),
    );
    const goal = goalPanel(app);
    this.rules = ruleStates(app);
    const plot = h("div", { class: "plot bars" }, this.bars.element);
    const key = h("div", { class: "spread" }, this.inside, h("small", null, "✓ improving  ✗ worsening"));
    const automaticLabel = h("label", null, automatic, h("small", null, " Set the threshold automatically"));
    const learnAgain = button("Take a new baseline", () => api.post("/protocol/learn-again"), "quiet");
    learnAgain.title =
      "After refitting an electrode, or if the reward has stopped for good. The feedback waits meanwhile";
    this.scoresCard = h(
      "section",
      { class: "card grows" },
      h("div", { class: "spread" }, this.heading, h("a", { href: "#/setup?step=protocol" }, "Edit protocol")),
      goal,
      this.rules.element,
      plot,
      key,
      [this.threshold, this.percent, this.aim].map(({ element }) => element),
      automaticLabel,
      learnAgain,
    );

    app.on("details", (details) => (this.details = this.freshDetails = details));
    const setScores = whenChanged((ids) => this.bars.setScores(ids));
    const setAutomatic = whenChanged((on) => (automatic.checked = on));
    app.watch(() => {
      learnAgain.hidden = !this.guided && !app.hello.protocol.rule?.some((rule) => rule.reward_rate);
      goal.hidden = !this.guided;
      plot.hidden = key.hidden = automaticLabel.hidden = !this.hasLimits;
      setScores(app.hello.protocol_ids);
      setAutomatic(app.hello.protocol.reward_rate != null);
      // A slider can be nudged before the first paint, and would then send the browser's default.
      this.followProtocol();
    });
  }

  get guided() {
    return this.app.hello.protocol.method === "guided";
  }

  get hasLimits() {
    return !this.guided && !this.app.hello.protocol.rule;
  }

  /** The newest frame, or null while none comes. */
  take(frame) {
    this.frame = frame;
    if (!frame) this.details = null;
    const { on, level, reason } = frame?.reward ?? { on: false, level: 0 };
    const couldEarn = Boolean(frame?.valid) && !["learning", "not-training"].includes(reason);
    if (this.history.push(performance.now() / 1000, frame?.valid ?? false, on, level, couldEarn))
      this.historyMoved = true;
  }

  explain() {
    const { connected, status, hello } = this.app;
    if (!connected) return "The server does not answer";
    if (!this.frame || status.state !== "scoring")
      return status.state === "no-norms" ? status.message : "No EEG is arriving";
    const { reason } = this.frame.reward;
    if (reason === "rewarded")
      return this.guided && !status.session?.blinded
        ? "Close to the goal at this moment"
        : "The protocol's rule is met";
    const blocking = hello.protocol.rule?.[this.details?.blocking];
    if (blocking && reason === "rule-not-met") return `Blocked by: ${ruleName(blocking)}`;
    const culprit = status.guide?.stopped_by;
    if (culprit && reason === "overshoot") return `${scoreName(culprit)} has gone too far`;
    if (culprit && reason === "other-score") return `${scoreName(culprit)} is moving the wrong way`;
    if (this.frame.valid) return hello.reasons.find(({ name }) => name === reason).text;
    const lasting = Object.keys(status.withheld ?? {}).map((name) => LASTING[name]);
    if (lasting.length) return `${lasting.join(". ")}. See the warning above`;
    const trained = new Set(hello.protocol_ids.flatMap((id) => id.split("/")[2].split("-")));
    const bad = badChannels(status).filter(([channel]) => trained.has(channel));
    const named = bad.slice(0, NAMED_CHANNELS).map(([channel, faults]) => `${channel} (${faults})`);
    return bad.length
      ? `Check ${named.join(", ")}${bad.length > NAMED_CHANNELS ? " and more" : ""}`
      : UNCLEAN;
  }

  /** Figures change only with `captions`, slowly enough to be read. */
  draw(captions) {
    const { protocol, protocol_ids } = this.app.hello;
    const reward = this.frame?.reward;
    const state = !this.frame?.valid ? "withheld" : reward.on ? "on" : "off";
    if (captions || state !== this.verdictCard.dataset.reward) {
      this.verdictCard.dataset.reward = state;
      setText(this.verdict, `Reward ${state}`);
      setText(this.why, withLabels(this.explain()));
    }
    if (this.historyMoved) this.history.draw();
    if ((this.freshDetails || captions) && this.hasLimits) this.bars.draw(this.details, protocol.target);
    if (this.freshDetails || captions) this.rules.draw(this.details, captions);
    this.historyMoved = this.freshDetails = false;
    if (!captions) return;
    setText(this.rate, `Last ${HISTORY_S} s: ${percent(this.history.rate)} of clean time rewarded`);
    if (reward) setText(this.points, count(Math.floor(reward.points), "point"));
    const cut = this.bars.rows.length && this.bars.rows.length < protocol_ids.length;
    const scores = `${cut ? "Furthest of " : ""}${count(protocol_ids.length, "score")}`;
    setText(this.heading, this.guided ? "What is trained" : protocol.rule ? "Rules" : scores);
    setText(this.inside, `${percent(reward?.inside)} inside`);
    this.followProtocol();
  }

  followProtocol() {
    const { protocol } = this.app.hello;
    this.threshold.follow(
      this.frame?.reward.threshold ?? protocol.threshold,
      this.hasLimits && (protocol.upper == null || protocol.lower == null),
    );
    this.percent.follow(protocol.percent, this.hasLimits && protocol.method !== "all-or-none");
    this.aim.follow(protocol.reward_rate, protocol.reward_rate != null);
  }
}
