// Progress score by score, in Z, which means the same in every round and session.

import { lineChart } from "../draw/chart.js";
import { h, more, table } from "../lib/dom.js";
import { count, day, goalName, scoreName, signed } from "../lib/names.js";

/** A longer table is no use on a page; the export has every score. */
const MAX_ROWS = 200;
/** Where more scores are trained than this, only their mean is charted. */
const MAX_CHARTS = 12;

const shown = (z) => (z == null ? "–" : signed(z));

/** A chart of each trained score's Z in these sessions, after the targets' distance to go if there are targets. */
export function targetCharts(sessions) {
  const goal = sessions.findLast(({ goal }) => goal?.targets.length)?.goal;
  const targets = sessions.flatMap(({ goal }) => goal?.targets ?? []).map(({ id }) => id);
  const isGuided = sessions.some(({ goal }) => goal);
  const ids = [...new Set(isGuided ? targets : sessions.flatMap(({ mean_z }) => Object.keys(mean_z)))];
  const chartOf = (id) => {
    const points = sessions.map(({ started, mean_z }) => ({ label: day(started), value: mean_z[id] }));
    const top = Math.max(2, ...points.map(({ value }) => Math.ceil(Math.abs(value ?? 0))));
    return lineChart(`${scoreName(id)}, Z`, points, top, signed, -top);
  };
  return [goal && distanceChart(sessions, goal), ids.length <= MAX_CHARTS && ids.map(chartOf)];
}

function distanceChart(sessions, goal) {
  const distance = (zOf) => {
    const all = goal.targets.map(zOf);
    if (all.some((z) => z == null)) return null;
    return all.reduce((sum, z) => sum + Math.abs(z - goal.scale.target), 0) / all.length;
  };
  const points = [
    { label: "Start", value: distance(({ start_z }) => start_z) },
    ...sessions.map(({ started, mean_z }) => ({
      label: day(started),
      value: distance(({ id }) => mean_z[id]),
    })),
  ];
  const top = Math.max(2, ...points.map(({ value }) => Math.ceil(value)));
  return lineChart("The trained scores' distance to go, |Z|", points, top, (z) => z.toFixed(2));
}

/** A session's targets in the open, and its other scores folded away. */
export function scoreProgress({ goal, scores }) {
  const targets = new Map(goal?.targets.map((target) => [target.id, target]));
  const tableOf = (ids) => {
    const rounds = scores[ids[0]].round_z.map((_, i) => `Round ${i + 1}`);
    const rows = ids.map((id) => {
      const { baseline_z, round_z, mean_z } = scores[id];
      return [scoreName(id), ...[baseline_z ?? targets.get(id)?.baseline_z, ...round_z, mean_z].map(shown)];
    });
    return table(["Mean Z", "Baseline", ...rounds, "All rounds"], rows);
  };
  const [trained, others] = [true, false].map((is) =>
    Object.keys(scores).filter((id) => targets.has(id) === is),
  );
  const outermost = others.toSorted((a, b) => Math.abs(scores[b].mean_z) - Math.abs(scores[a].mean_z));
  const title = count(others.length, trained.length ? "other score" : "score");
  return [
    goal &&
      h("h3", null, targets.size ? goalName(goal.targets) : "Nothing stood out, so nothing was trained"),
    trained.length > 0 && tableOf(trained),
    others.length > 0 &&
      more(
        others.length > MAX_ROWS ? `The ${MAX_ROWS} furthest of ${title}` : title,
        tableOf(outermost.slice(0, MAX_ROWS)),
      ),
  ];
}
