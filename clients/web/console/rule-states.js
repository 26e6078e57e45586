// Each rule's value against its threshold, whether it holds, and a control to move it.

import { meterShare } from "../draw/meter.js";
import { api } from "../lib/api.js";
import { fail, h, numberInput, readNumber, setText, show, whenChanged } from "../lib/dom.js";
import { amount, hertz, parseScore, ruleName, ruleUnit } from "../lib/names.js";

function ruleRow(app, rule, index) {
  const unit = ruleUnit(rule);
  const name = rule.threshold == null ? "reward_rate" : "threshold";
  const change = async () => {
    const changed = { [name]: readNumber(input) };
    const rules = app.hello.protocol.rule.map((one, i) => (i === index ? { ...one, ...changed } : one));
    await api.patch("/protocol", { rule: rules });
  };
  const input = numberInput(rule[name], {
    required: true,
    step: name === "threshold" ? "any" : 1,
    "aria-label": `${ruleName(rule)}: ${name === "threshold" ? "threshold" : "time met"}`,
    onchange: () => change().catch((error) => ((input.value = rule[name]), fail(error))),
  });
  const [state, figures, bar] = [h("strong"), h("small"), h("span")];
  const band = app.hello.bands.find((one) => one.name === parseScore(rule.select[0]).band);
  const element = h(
    "div",
    { class: "rule-state", role: "group", "aria-label": ruleName(rule) },
    h(
      "div",
      { class: "spread" },
      h("span", null, ruleName(rule), band && h("small", null, ` ${hertz(band)}`)),
      state,
    ),
    h("div", { class: "meter", "aria-hidden": "true" }, bar),
    h(
      "div",
      { class: "spread" },
      figures,
      h(
        "small",
        null,
        name === "threshold" ? "Threshold " : "Aim ",
        input,
        ` ${name === "threshold" ? unit : "%"}`,
      ),
    ),
  );

  function draw({ value, threshold, met } = {}, blocks = false, captions = true) {
    const judged = value != null && threshold != null;
    // A rule that has been met goes on holding through a near miss.
    const earned = rule.direction === "up" ? value >= threshold : value <= threshold;
    bar.style.width = `${judged ? 100 * meterShare(value, threshold, unit) : 0}%`;
    element.dataset.state = !judged ? "" : met ? "met" : blocks ? "blocking" : "unmet";
    const before = state.textContent;
    setText(
      state,
      !judged ? "" : met ? (earned ? "✓ Met" : "✓ Holding") : blocks ? "✗ Blocking" : "✗ Not met",
    );
    const side = rule.direction === "up" ? "over" : "under";
    // The figures must never contradict the verdict beside them.
    if (captions || state.textContent !== before)
      setText(figures, amount(value, unit) + (judged ? `, needs ${side} ${amount(threshold, unit)}` : ""));
  }
  return { element, draw };
}

export function ruleStates(app) {
  const element = h("div", { class: "goal" });
  let rows = [];
  const build = whenChanged((rules) => {
    const focused = [...element.querySelectorAll("input")].indexOf(document.activeElement);
    rows = rules.map((rule, index) => ruleRow(app, rule, index));
    show(
      element,
      rows.map((row) => row.element),
    );
    element.querySelectorAll("input")[focused]?.focus();
    element.hidden = !rows.length;
  });
  app.watch(() => build(app.hello.protocol.rule ?? [], app.hello.bands));
  return {
    element,
    /** `details` is the feed's message of that name, or null. */
    draw: (details, captions) =>
      rows.forEach((row, i) => row.draw(details?.rules?.[i], details?.blocking === i, captions)),
  };
}
