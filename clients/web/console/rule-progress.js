// Progress rule by rule, in each rule's own unit.

import { lineChart } from "../draw/chart.js";
import { table } from "../lib/dom.js";
import { amount, day, percent, ruleName, ruleUnit } from "../lib/names.js";

/** A chart for each of the latest session's rules in µV: its mean value in the rounds of each session. */
export function ruleCharts(sessions) {
  const same = (rule) => (other) => String(other.select) === String(rule.select);
  const latest = sessions.findLast(({ rules }) => rules.length)?.rules ?? [];
  return latest
    .filter((rule, i) => ruleUnit(rule) === "µV" && latest.findIndex(same(rule)) === i)
    .map((rule) => {
      const points = sessions.map(({ started, rules }) => ({
        label: day(started),
        value: rules.find(same(rule))?.summary.value,
      }));
      const top = 2 * Math.ceil(0.6 * Math.max(1, ...points.map(({ value }) => value ?? 0)));
      return lineChart(`${ruleName(rule)}, µV`, points, top, (uv) => uv.toFixed(1));
    });
}

export function ruleProgress({ rules }) {
  if (!rules.length) return null;
  const rows = rules.map((rule) => [
    ruleName(rule),
    ...[rule.baseline, ...rule.rounds, rule.summary].map(({ value }) => amount(value, ruleUnit(rule))),
    amount(rule.summary.threshold, ruleUnit(rule)),
    percent(rule.summary.met),
  ]);
  const rounds = rules[0].rounds.map((_, i) => `Round ${i + 1}`);
  return table(["Rule", "Baseline", ...rounds, "All rounds", "Threshold", "Time met"], rows);
}
