// Getting more norms: what would be downloaded, the press that goes online, and how far it has come.

import { api } from "../lib/api.js";
import {
  button,
  card,
  choice,
  confirm,
  fail,
  field,
  h,
  more,
  notice,
  setText,
  show,
  table,
  tick,
  whenChanged,
} from "../lib/dom.js";
import { count, size } from "../lib/names.js";

/** @typedef {{sets: string[], people: ?number}} Asked */

const FOLLOW_MS = 1000;
/** About the smallest sample that has enough people near nearly every age. */
const USUAL_SAMPLE = 300;
/** @type {[number | string, string][]} */
const SAMPLES = [
  [120, "A small sample: thin at most ages"],
  [USUAL_SAMPLE, "A sample that measures most ages"],
  ["", "Everybody: the steadiest norms"],
];
/** @type {Record<string, string>} */
const STAGES = { listing: "Step 1 of 3", downloading: "Step 2 of 3", fitting: "Step 3 of 3" };

/** The sets and the sample, with all that the download would take. */
async function planForm() {
  const { sets } = await api.post("/fetch/plan", {});
  const sample = choice(SAMPLES, USUAL_SAMPLE, () => update().catch(fail));
  const statement = h("div", { class: "stack", role: "status" });
  const rows = sets.map((/** @type {any} */ one) => ({
    ...one,
    wanted: h("input", { type: "checkbox", checked: true, onchange: () => update().catch(fail) }),
    share: h("span"),
  }));
  /** @type {?Asked} What the page has stated, which is all that may be downloaded. */
  let stated = null;
  let turn = 0;

  async function update() {
    const ids = rows.filter(({ wanted }) => wanted.checked).map(({ id }) => id);
    const [asked, mine] = [{ sets: ids, people: Number(sample.value) || null }, ++turn];
    stated = null;
    const plan = ids.length ? await api.post("/fetch/plan", asked) : null;
    if (mine !== turn) return;
    for (const { id, people, share } of rows)
      setText(share, `${plan?.sets.find((one) => one.id === id)?.taken ?? 0} of ${people}`);
    if (!plan) return show(statement, notice("warn", "Tick at least one study."));
    show(statement, notice("info", plan.statement[0]), h("p", null, plan.statement.at(-1)));
    stated = asked;
  }

  await update();
  const cells = rows.map(({ name, note, wanted, share, ages, licence }) => [
    [h("div", { class: "name" }, tick(name, wanted)), h("small", null, note)],
    ...[share, ages.join(" to "), licence].map((cell) => h("span", { class: "unbroken" }, cell)),
  ]);
  return {
    element: [
      table(["Study", "People", "Ages", "Licence"], cells),
      h("div", { class: "row" }, field("How many people, balanced by age", sample)),
      statement,
    ],
    stated() {
      if (!stated) throw new Error("Tick at least one study, and read what it takes.");
      return stated;
    },
    /** @param {Asked} asked */
    takeUp({ sets, people }) {
      for (const { id, wanted } of rows) wanted.checked = sets.includes(id);
      // A program may have asked for a size of its own.
      if (people && !SAMPLES.some(([size]) => size === people))
        sample.append(h("option", { value: people }, `A sample of ${people}`));
      sample.value = people ?? "";
      return update();
    },
  };
}

/** @param {any} result */
const outcome = ({ name, people, warnings, notes }) => [
  notice(
    "info",
    `Ready: “${name}”, from ${count(people, "person", "people")}. `,
    "They are now offered wherever they cover a person better, for training and for reports.",
  ),
  more(
    warnings.length ? `Notes, and ${count(warnings.length, "warning")}` : "Notes",
    [...warnings, ...notes].map((text) => h("p", null, text)),
  ),
];

/** @param {import("./types.js").App} app @param {() => unknown} finished Called when there are new norms. */
export async function fetchCard(app, finished) {
  const [form, first] = await Promise.all([planForm(), api.get("/fetch")]);
  if (first.asked) await form.takeUp(first.asked);
  const [news, doing, bar] = [
    h("div", { class: "stack" }),
    h("span"),
    h("progress", { "aria-label": "Progress" }),
  ];
  let [state, requests] = [first.state, 0];

  /** An answer that was overtaken by a press would show the state before it. @param {Promise<any>} request */
  async function follow(request) {
    const mine = ++requests;
    const status = await request;
    if (mine === requests) draw(status);
  }

  const start = button("", () => follow(api.post("/fetch", form.stated())), "primary");
  const stop = button("Stop", () => follow(api.post("/fetch/stop")));
  const lost = "The norms on this computer stay. The next download starts from the beginning.";
  const erase = () => follow(api.delete("/fetch"));
  const discard = button("", () => confirm("Delete the kept work?", lost, "Delete", erase), "quiet danger");
  const choosing = h(
    "div",
    { class: "stack" },
    form.element,
    h("div", { class: "actions row" }, start, discard),
  );
  const running = h(
    "div",
    { class: "stack" },
    doing,
    bar,
    h(
      "div",
      { class: "row" },
      stop,
      h("small", null, "You can leave this page, and train meanwhile. Keep zserver running."),
    ),
  );

  const showNews = whenChanged((state, problem, result) =>
    show(
      news,
      state === "stopped" && notice("warn", "The download is unfinished. It goes on from where it stopped."),
      problem && notice("error", problem.detail),
      result && outcome(result),
    ),
  );

  /** @param {any} status */
  function draw({ state: now, asked, progress, problem, result, kept_bytes }) {
    if (now === "done" && state !== now) finished();
    state = now;
    const hadFocus = [start, stop].includes(document.activeElement);
    choosing.hidden = state === "running" || state === "stopping";
    running.hidden = !choosing.hidden;
    if (hadFocus) (running.hidden ? start : stop).focus({ preventScroll: true });
    showNews(state, problem, result);
    setText(start, asked ? "Resume the download" : "Download");
    discard.hidden = !asked && !kept_bytes;
    setText(discard, kept_bytes ? `Delete the kept work (${size(kept_bytes)})` : "Give up the download");
    const step = progress ? `${STAGES[progress.stage]}. ${progress.text}` : "Starting…";
    setText(doing, state === "stopping" ? "Stopping…" : step);
    if (progress?.total) bar.value = progress.done / progress.total;
    else bar.removeAttribute("value");
  }

  draw(first);
  const isPressed = () => [start, stop].some(({ ariaBusy }) => ariaBusy === "true");
  // The frame says when the server does not answer.
  const poll = () => app.connected && !isPressed() && follow(api.get("/fetch")).catch(() => {});
  const timer = setInterval(poll, FOLLOW_MS);
  const demo = "This is the demo, which forgets new norms when it stops. Start zserver itself to get them.";
  const about = "Norms for children and adults, made on this computer from public studies on OpenNeuro.";
  return {
    element: card(
      "Get more norms",
      h("p", { class: "muted" }, about, " Nothing else in zserver goes online."),
      app.status.simulated && !app.status.stream?.board && notice("warn", demo),
      news,
      running,
      choosing,
    ),
    stop: () => clearInterval(timer),
  };
}
