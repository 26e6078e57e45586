// A recording's traces a page at a time, over which the clean stretches are chosen by dragging.

import { PAINT } from "../draw/colours.js";
import { Surface } from "../draw/surface.js";
import { button, choice, clock, field, h, numberInput, readNumber, setText } from "../lib/dom.js";

const PAGE_S = 15;
const SHORTEST_S = 0.6;
const UV_BETWEEN_LINES = 70;

/** The spans, each [start, end] in seconds, with one stretch added to them or cut out of them. */
export function changed(spans, from, to, keep) {
  const pieces = spans.flatMap(([start, end]) => [[start, Math.min(end, from)], [Math.max(start, to), end]]);
  const merged = [];
  for (const [start, end] of [...pieces, ...(keep ? [[from, to]] : [])].sort((a, b) => a[0] - b[0])) {
    if (end <= start) continue;
    if (merged.length && start <= merged.at(-1)[1]) merged.at(-1)[1] = end;
    else merged.push([start, end]);
  }
  return merged.filter(([start, end]) => end - start >= SHORTEST_S);
}

function paint({ context, width, height }, page, spans) {
  const x = (seconds) => ((seconds - page.start_s) / PAGE_S) * width;
  context.fillStyle = PAINT.fault;
  context.fillRect(0, 0, width, height);
  context.fillStyle = "#fff";
  for (const [start, end] of [...spans, [page.duration_s, page.duration_s + PAGE_S]]) context.fillRect(x(start), 0, x(end) - x(start), height);
  for (let second = page.start_s; second < page.start_s + PAGE_S; second++) {
    context.fillStyle = PAINT.line;
    context.fillRect(x(second), 0, 1, height);
    context.fillStyle = PAINT.ink;
    context.fillText(second, x(second) + 3, 10);
  }
  const lane = height / page.channels.length;
  context.strokeStyle = PAINT.ink;
  context.lineWidth = 0.7;
  page.samples_uv.forEach((trace, channel) => {
    context.beginPath();
    trace.forEach((uv, sample) => context.lineTo(x(page.start_s + sample / page.rate_hz), (channel + 0.5 - uv / UV_BETWEEN_LINES) * lane));
    context.stroke();
  });
}

/** `load` fetches { start_s, seconds } of the traces. `chosen()` is null while the automatic choice stands. */
export async function selectionEditor(load) {
  let page = await load({ start_s: 0, seconds: PAGE_S });
  let [own, dragged] = [null, null];
  const spans = () => own ?? page.clean;
  const mode = choice([["cut", "Leaves a stretch out"], ["keep", "Takes a stretch in"]], "cut");
  const edited = (a, b) => changed(spans(), Math.min(a, b), Math.max(a, b), mode.value === "keep");
  const total = h("span", { role: "status" });
  const surface = new Surface("The recording's traces. Amber stretches are left out.", () => draw());

  function draw(shown = spans()) {
    paint(surface, page, shown);
    const seconds = shown.reduce((sum, [start, end]) => sum + end - start, 0);
    setText(total, `${clock(seconds)} of ${clock(page.duration_s)} chosen${own ? "" : " automatically"}. Amber is left out. The traces are ${UV_BETWEEN_LINES} µV apart.`);
  }

  function choose(next) {
    own = next;
    draw();
  }

  async function turn(pages) {
    const start_s = page.start_s + pages * PAGE_S;
    if (start_s >= 0 && start_s < page.duration_s) page = await load({ start_s, seconds: PAGE_S });
    draw();
  }

  const { canvas } = surface;
  const timeOf = ({ offsetX }) => Math.min(page.duration_s, page.start_s + PAGE_S * Math.max(0, Math.min(1, offsetX / surface.width)));
  canvas.addEventListener("pointerdown", (event) => {
    canvas.setPointerCapture(event.pointerId);
    dragged = timeOf(event);
  });
  canvas.addEventListener("pointermove", (event) => dragged != null && draw(edited(dragged, timeOf(event))));
  canvas.addEventListener("pointerup", (event) => {
    if (dragged != null && dragged !== timeOf(event)) choose(edited(dragged, timeOf(event)));
    dragged = null;
  });

  const [from, to] = [0, 1].map(() => numberInput(null, { min: 0, max: page.duration_s, required: true }));
  const controls = [
    button("Earlier", () => turn(-1), "repeats"),
    button("Later", () => turn(1), "repeats"),
    field("Dragging over the traces", mode),
    field("Or from (s)", from),
    field("To (s)", to),
    button("Apply", () => choose(edited(readNumber(from), readNumber(to)))),
    button("Clear", () => choose([]), "quiet"),
    button("Automatic", () => choose(null), "quiet"),
  ];
  const labels = h("div", { class: "labels", "aria-hidden": "true" }, page.channels.map((name) => h("span", null, name)));
  const paper = h("div", { class: "paper" }, labels, h("div", { class: "plot" }, canvas));
  return { element: h("div", { class: "traces selections" }, h("div", { class: "row" }, controls), paper, total), chosen: () => own };
}
