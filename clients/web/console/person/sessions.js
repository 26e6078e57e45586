// A person's progress across sessions, and each session's rounds and files.

import { lineChart } from "../../draw/chart.js";
import { api, save } from "../../lib/api.js";
import {
  button,
  card,
  choice,
  clock,
  confirm,
  dialog,
  fail,
  field,
  h,
  notice,
  show,
  table,
} from "../../lib/dom.js";
import { capital, count, day, percent, protocolName, when } from "../../lib/names.js";
import { ruleCharts, ruleProgress } from "../rule-progress.js";
import { scoreProgress, targetCharts } from "../score-progress.js";
import { editNotes, sessionLog } from "../session-log.js";
import { confirmDelete } from "./confirm-delete.js";

const decimal = (value) => value?.toFixed(2) ?? "–";
const inMicrovolts = ({ rules }) => rules.some(({ unit }) => unit === "uV");
const actions = (...children) => h("div", { class: "row" }, children);

/** Only sessions that scored the same things against the same norms compare, so one such series shows at a time. */
function progressCard({ fixed_threshold, sessions, series }) {
  const charts = h("div", { class: "charts" });
  const members = (number) => sessions.filter((session) => session.series === Number(number));
  function draw(number) {
    const points = (key) =>
      members(number).map((session) => ({ label: day(session.started), value: session[key] }));
    const top = Math.max(2, ...points("mean_abs_z").map(({ value }) => Math.ceil(value)));
    show(
      charts,
      targetCharts(members(number)),
      ruleCharts(members(number)),
      !members(number).every(inMicrovolts) && [
        lineChart(`Scores within ±${fixed_threshold}`, points("inside_fixed"), 1, percent),
        lineChart("Mean distance from the norm, |Z|", points("mean_abs_z"), top, decimal),
      ],
      lineChart("Time lost to artifact", points("artifact"), 1, percent),
    );
  }
  const newest = sessions.at(-1).series;
  draw(newest);
  const options = series.map(({ series: number, protocol }) => {
    return [
      number,
      `${protocolName(protocol)}, from ${day(members(number)[0].started)}: ${count(members(number).length, "session")}`,
    ];
  });
  const chooser =
    series.length > 1 && field("Sessions with the same scores and norms", choice(options, newest, draw));
  return card(
    "Progress",
    chooser,
    charts,
    h("small", null, "One point for each session, whatever its threshold was."),
  );
}

async function sessionCard(id, reload, reopen) {
  const path = `/sessions/${encodeURIComponent(id)}`;
  const session = await api.get(path);
  const { started, rounds, summary, blinded, allocation } = session;
  const row = (name, one) => [
    name,
    clock(one.seconds),
    percent(one.inside),
    decimal(one.mean_abs_z),
    percent(one.reward_rate),
    decimal(one.threshold),
    percent(one.artifact),
    String(Math.floor(one.points ?? 0)),
  ];
  const trained = rounds.filter(({ phase }) => phase === "round").map((one) => row(String(one.round), one));
  const header = ["Round", "Time", "Inside", "Mean |Z|", "Rewarded", "Threshold", "Artifact", "Points"];
  // Rules and guided targets have tables of their own, which say more than these.
  const hidden = session.rules.length || session.goal ? ["Inside", "Mean |Z|", "Threshold"] : [];
  const shown = (cells) => cells.filter((_, i) => !hidden.includes(header[i]));
  const caveats = h("div", { class: "stack", role: "status" });
  const download = (format) =>
    button(`Export ${format.toUpperCase()}`, async () => {
      const file = await api.blob(`${path}/export?format=${format}`);
      save(file, `session-${id}.${format}`);
      show(
        caveats,
        file.warnings.map((warning) => notice("warn", warning)),
      );
    });
  const unblind = () => api.post(`${path}/unblind`).then(reload);
  const methods = button("Methods", async () => {
    const lines = (await api.get(`${path}/methods`)).text.replaceAll("`", "").split("\n").filter(Boolean);
    const parts = lines.map((line) => h(line.startsWith("#") ? "h2" : "p", null, line.replace(/^#+ /, "")));
    dialog("How this session was run", parts);
  });
  return card(
    `Session of ${when(started)}`,
    session.state === "interrupted" &&
      !session.warnings.length &&
      notice("warn", "This session was not saved to its end. What reached the disk is shown."),
    session.warnings.map((warning) => notice("warn", warning)),
    summary
      ? table(shown(header), [...trained, row("All", summary)].map(shown))
      : h("p", { class: "muted" }, "It has no results yet."),
    ruleProgress(session),
    scoreProgress(session),
    allocation && h("p", null, `Allocation: ${allocation}.`),
    sessionLog(session),
    actions(
      h("a", { class: "button", href: `#/film?session=${encodeURIComponent(id)}` }, "Review"),
      ["edf", "bdf", "csv"].map(download),
      methods,
      button("Notes", () => editNotes(session, reopen)),
      blinded &&
        button("Unblind", () =>
          confirm(
            "Unblind this session?",
            "You will see whether it was sham, and that is logged.",
            "Unblind",
            unblind,
          ),
        ),
      button(
        "Delete session",
        () => confirmDelete("this session", "Its recording and results are removed.", path, reload),
        "quiet danger push",
      ),
    ),
    caveats,
  );
}

/** The trends, one session in full, and the list of them all. */
export async function sessionCards(person, sessionId, reload) {
  const [sessions, progress] = await Promise.all([
    api.get(`/sessions?person_id=${person.id}`),
    api.get(`/people/${person.id}/progress`),
  ]);
  if (!sessions.length)
    return card("Sessions", h("p", { class: "muted" }, "None yet. Progress appears here after the first."));
  const detail = h("div");
  const open = async (id) => show(detail, await sessionCard(id, reload, () => open(id)));
  const rows = sessions.map(({ id, started, protocol, seconds, state, warnings }) => {
    const reveal = async () => (await open(id)).scrollIntoView({ block: "nearest" });
    const standing = capital(state) + (warnings.length ? ", with a warning" : "");
    return [button(when(started), reveal, "quiet"), protocolName(protocol), clock(seconds), standing];
  });
  // One damaged recording must not hide the rest.
  await open(sessions.some(({ id }) => id === sessionId) ? sessionId : sessions[0].id).catch(fail);
  return [
    progress.sessions.length > 0 && progressCard(progress),
    detail,
    card("All sessions", table(["Started", "Protocol", "Time", "State"], rows)),
  ];
}
