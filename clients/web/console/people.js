// People, their progress across sessions, and each session's rounds and files.

import { lineChart } from "../draw/chart.js";
import { api, save } from "../lib/api.js";
import { button, card, clock, dialog, empty, fail, h, more, show, table } from "../lib/dom.js";
import { capital, count, percent } from "../lib/names.js";
import { editPerson } from "./person-form.js";

const decimal = (value) => value?.toFixed(2) ?? "–";
const day = (started) => new Date(started).toLocaleDateString(undefined, { day: "numeric", month: "short" });
const moment = (started) => new Date(started).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" });
const actions = (...children) => h("div", { class: "row" }, children);

function confirmDelete(what, consequence, path, then) {
  const remove = button("Delete for good", async () => {
    await api.delete(path);
    box.close();
    await then();
  }, "danger");
  const box = dialog(`Delete ${what}?`, h("p", null, `${consequence} This cannot be undone.`), actions(remove));
}

function progressCard(progress) {
  const series = (key) => progress.map((session) => ({ label: day(session.started), value: session[key] }));
  const top = Math.max(2, Math.ceil(Math.max(...progress.map((session) => session.mean_abs_z ?? 0))));
  const note = "One point for each session. The first chart counts within ±2 whatever the threshold was. " +
    "Sessions compare only where they used the same scores and norms.";
  return card(
    "Progress",
    h(
      "div",
      { class: "charts" },
      lineChart("Scores near the norm", series("inside"), 1, percent),
      lineChart("Mean distance from the norm, |Z|", series("mean_abs_z"), top, decimal),
      lineChart("Time lost to artifact", series("artifact"), 1, percent),
    ),
    h("small", null, note),
  );
}

async function sessionCard(id, reload) {
  const path = `/sessions/${encodeURIComponent(id)}`;
  const { started, rounds, summary, events } = await api.get(path);
  const row = (name, one) => [
    name, clock(one.seconds), percent(one.inside), decimal(one.mean_abs_z), percent(one.reward_rate),
    decimal(one.threshold), percent(one.artifact), String(Math.floor(one.points ?? 0)),
  ];
  const header = ["Round", "Time", "Inside", "Mean |Z|", "Rewarded", "Threshold", "Artifact", "Points"];
  const notes = events.filter(({ kind }) => kind === "note" || kind === "marker");
  const download = (format) => button(`Export ${format.toUpperCase()}`, async () => {
    save(await api.blob(`${path}/export?format=${format}`), `session-${id}.${format}`);
  });
  const methods = button("Methods", async () => {
    dialog("How this session was run", h("p", { class: "prose" }, (await api.get(`${path}/methods`)).text));
  });
  return card(
    `Session of ${moment(started)}`,
    table(header, [...rounds.map((one) => row(String(one.round), one)), row("All", summary)]),
    notes.length > 0 && more(count(notes.length, "note or marker", "notes and markers"), table(["Time", "Text"], notes.map(({ sample, text }) => [clock(sample / 128), text]))),
    actions(
      h("a", { class: "button", href: `#/film?session=${encodeURIComponent(id)}` }, "Review"),
      ["edf", "bdf", "csv"].map(download),
      methods,
      button("Delete session", () => confirmDelete("this session", "Its recording and results are removed.", path, reload), "quiet danger push"),
    ),
  );
}

async function personPage(person, sessionId, reload) {
  const path = `/people/${person.id}`;
  const [sessions, progress] = await Promise.all([api.get(`/sessions?person_id=${person.id}`), api.get(`${path}/progress`)]);
  const forget = () => confirmDelete(person.name, `The person and ${count(sessions.length, "session")} are removed.`, path, reload);
  const about = h(
    "section",
    { class: "card" },
    actions(
      h("h1", null, person.name),
      h("span", { class: "muted" }, person.birth_year && `Born ${person.birth_year} · `, count(sessions.length, "session")),
      button("Edit", () => editPerson(person, reload), "quiet push"),
      button("Export everything", async () => save(await api.blob(`${path}/export`), `person-${person.id}.zip`), "quiet"),
      button("Delete person", forget, "quiet danger"),
    ),
    person.notes && h("p", { class: "prose muted" }, person.notes),
  );
  if (!sessions.length) {
    const onclick = () => sessionStorage.removeItem("person");
    return [about, empty("No sessions yet", "Progress appears here after the first one.", h("a", { class: "button primary", href: "#/setup", onclick }, "Set up a session"))];
  }
  const detail = h("div");
  const open = async (id) => show(detail, await sessionCard(id, reload));
  const rows = sessions.map(({ id, started, seconds, state }) => {
    const reveal = async () => (await open(id)).scrollIntoView({ block: "nearest" });
    return [button(moment(started), reveal, "quiet"), clock(seconds), capital(state)];
  });
  // One damaged recording must not hide the rest.
  await open(sessions.some(({ id }) => id === sessionId) ? sessionId : sessions[0].id).catch(fail);
  return [about, progress.length > 0 && progressCard(progress), detail, card("All sessions", table(["Started", "Time", "State"], rows))];
}

export async function mount(root, app) {
  const sessionId = app.params.get("session");
  const owner = sessionId && (await api.get("/sessions")).find(({ id }) => id === sessionId)?.person_id;
  const wanted = String(owner ?? app.params.get("person"));
  const add = button("New person", () => editPerson(null, ({ id }) => (location.hash = `#/people?person=${id}`)), "primary");

  async function load() {
    const people = await api.get("/people");
    if (!people.length) return show(root, empty("Nobody yet", "Add a person to keep their sessions and follow their progress.", add));
    const person = people.find(({ id }) => String(id) === wanted) ?? people[0];
    const links = people.map(({ id, name }) => {
      return h("a", { class: "button pick", href: `#/people?person=${id}`, "aria-current": id === person.id ? "true" : null }, name);
    });
    const search = h("input", { type: "search", placeholder: "Find a person", "aria-label": "Find a person" });
    search.addEventListener("input", () => {
      for (const link of links) link.hidden = !link.textContent.toLowerCase().includes(search.value.toLowerCase());
    });
    const list = h("div", { class: "stack" }, add, search, h("nav", { class: "people", "aria-label": "People" }, links));
    show(root, h("div", { class: "split" }, list, h("div", { class: "stack" }, await personPage(person, sessionId, load))));
  }
  await load();
}
