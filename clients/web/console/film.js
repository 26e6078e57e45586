// Review: a recording or a past session as a film, with the maps following the cursor.

import { MapPanel } from "../draw/maps.js";
import { Traces } from "../draw/traces.js";
import { api } from "../lib/api.js";
import { button, choice, clock, h, notice, setText, show } from "../lib/dom.js";
import { chooseFilm } from "./film-choice.js";
import { Reel } from "./film-reel.js";

const STEP_S = 1 / 8;
/** The filters need this long before they give a score. */
const SETTLED_S = 4;

export async function mount(root, app) {
  let stop;
  async function open(source) {
    const film = await api.post("/recordings/film", source);
    stop = showFilm(root, source, film, choose);
  }
  async function choose() {
    stop?.();
    show(root, await chooseFilm(app, open));
  }
  const session = app.params.get("session");
  if (session) await open({ session }).catch((error) => choose().then(() => app.fail(error)));
  else await choose();
  return () => stop?.();
}

/** Returns a function that stops the playing. */
function showFilm(root, source, film, leave) {
  const end_s = Math.max(0, Math.floor(film.seconds / STEP_S - 1) * STEP_S);
  let time_s = Math.min(SETTLED_S, end_s);
  let playing = null;
  let shownIds = null;

  const traces = new Traces();
  traces.setChannels(film.channels);
  const maps = new MapPanel(() => {
    shownIds = null;
    reel.select(maps.patterns);
    draw();
  });
  // A session that began without norms has maps only if some were chosen later.
  const mapsCard = h("section", { class: "card", hidden: film.norms.coverage.status === "none" }, maps.element);
  const mapsNote = h("small", { hidden: mapsCard.hidden }, "The maps belong to the right edge of the EEG.");
  const reel = new Reel(source, film, maps.patterns, draw);
  const cursor = h("input", { type: "range", class: "cursor", min: 0, max: end_s, step: STEP_S, "aria-label": "Time" });
  cursor.addEventListener("input", () => seek(cursor.valueAsNumber));
  const play = button("Play", () => setPlaying(!playing), "primary");
  const speed = choice([0.25, 0.5, 1, 2, 4].map((factor) => [factor, `${factor}× speed`]), 1);
  const average = choice([[0, "Each instant"], [1, "Mean of 1 s"], [4, "Mean of 4 s"], [8, "Mean of 8 s"]], 1, draw);
  const places = film.marks.map((mark, index) => [index, `${clock(mark.time_s)} ${mark.text.slice(0, 40)}`]);
  const marks = choice([["", "Go to…"], ...places], "", (index) => index && seek(film.marks[index].time_s));
  [speed.ariaLabel, average.ariaLabel, marks.ariaLabel] = ["Speed", "Maps show", "Go to a mark"];
  const [position, remark, trouble] = [h("strong"), h("small"), h("div", { hidden: true })];

  function seek(to_s) {
    time_s = Math.max(0, Math.min(end_s, to_s));
    draw();
  }

  function draw() {
    const scene = reel.at(time_s, Number(average.value));
    cursor.value = time_s;
    cursor.ariaValueText = clock(time_s);
    setText(position, `${clock(time_s)} / ${clock(film.seconds)}`);
    root.ariaBusy = String(!scene);
    if (trouble.hidden === Boolean(scene?.error)) {
      trouble.hidden = !scene?.error;
      show(trouble, scene?.error && notice("error", scene.error.message, button("Try again", () => (reel.select(maps.patterns), draw()), "quiet")));
    }
    // What is on screen must never belong to another time than the cursor's.
    traces.clear();
    if (!scene || scene.error) {
      maps.draw(null);
      return setText(remark, scene ? "" : "Computing…");
    }
    if (shownIds !== scene.ids) maps.setScores((shownIds = scene.ids));
    if (scene.z.some(Number.isFinite)) mapsCard.hidden = mapsNote.hidden = false;
    maps.draw(scene.z);
    traces.push(scene.samples_uv, scene.faults, scene.removed_uv);
    traces.draw();
    const withheld = !mapsCard.hidden && scene.z.some(Number.isNaN) && "Grey places have no score: an artifact, or the filters are settling.";
    const mark = film.marks.findLast((one) => one.time_s <= time_s + STEP_S);
    setText(remark, [mark && `Since ${clock(mark.time_s)}: ${mark.text.slice(0, 80)}.`, withheld].filter(Boolean).join(" "));
  }

  function setPlaying(on) {
    clearInterval(playing);
    playing = null;
    setText(play, on ? "Pause" : "Play");
    if (!on) return;
    if (time_s >= end_s) seek(0);
    let last_ms = performance.now();
    playing = setInterval(() => {
      const passed_s = Math.min(0.25, (performance.now() - last_ms) / 1000);
      last_ms = performance.now();
      if (!root.isConnected || time_s >= end_s || !trouble.hidden) setPlaying(false);
      else if (root.ariaBusy === "false") seek(time_s + passed_s * speed.value);
    }, 50);
  }

  const { coverage } = film.norms;
  const transport = h("div", { class: "row" }, play, position, cursor, speed, average, places.length > 0 && marks);
  show(
    root,
    h(
      "div",
      { class: "stack film" },
      h("div", { class: "row" }, h("h1", null, film.name), h("small", null, coverage.text, film.norms.gain_removed && " The overall gain is removed."), button("Open another", leave, "push")),
      film.warnings.map((warning) => notice("warn", warning)),
      trouble,
      mapsCard,
      h("section", { class: "card" }, transport, h("div", { class: "spread" }, remark, mapsNote)),
      h("section", { class: "card" }, traces.element),
    ),
  );
  play.focus();
  draw();
  return () => {
    setPlaying(false);
    reel.close();
    root.ariaBusy = "false";
  };
}
