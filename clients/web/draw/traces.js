import { choice, h, show } from "../lib/dom.js";
import { PAINT } from "./colours.js";
import { Surface } from "./surface.js";

const RATE_HZ = 128;
const SECONDS = 8;
const LENGTH = RATE_HZ * SECONDS;

/** Scrolling EEG, positive up. Amber marks a fault, and a blue line shows a blink as it was before correction. */
export class Traces {
  samples = new Float32Array();
  removed = new Float32Array();
  faults = new Uint8Array();
  total = 0;
  drawn = 0;

  constructor() {
    const redraw = () => {
      this.drawn = 0;
      this.draw();
    };
    this.surface = new Surface(`The last ${SECONDS} seconds of EEG`, redraw);
    this.scale = choice(
      [25, 50, 100, 200].map((uv) => [uv, `${uv} µV between lines`]),
      50,
      redraw,
    );
    this.scale.ariaLabel = "EEG scale";
    this.labels = h("div", { class: "labels", "aria-hidden": "true" });
    this.correctedKey = h("span", { class: "legend", hidden: true }, h("span", { class: "swatch removed" }), "blink removed");
    const key = h(
      "span",
      { class: "legend push" },
      `${SECONDS} s`,
      h("span", { class: "swatch fault" }),
      "artifact",
      this.correctedKey,
    );
    this.element = h(
      "div",
      { class: "traces" },
      h("div", { class: "bar" }, h("h2", null, "EEG"), this.scale, key),
      h("div", { class: "paper" }, this.labels, h("div", { class: "plot" }, this.surface.canvas)),
    );
    this.setChannels([]);
  }

  setChannels(names) {
    this.names = names;
    this.samples = new Float32Array(LENGTH * names.length);
    this.removed = new Float32Array(LENGTH * names.length);
    this.faults = new Uint8Array(LENGTH * names.length);
    show(
      this.labels,
      names.map((name) => h("span", null, name)),
    );
    this.clear();
  }

  clear() {
    this.total = this.drawn = 0;
    this.surface.clear();
  }

  /** All are flat (samples, channels) arrays; the last two may be missing. */
  push(samples_uv, faults, removed_uv) {
    const n = this.names.length;
    if (!n) return;
    if (removed_uv?.some(Boolean)) this.correctedKey.hidden = false;
    for (let i = 0; i < samples_uv.length; i++) {
      const at = (this.total * n + i) % (LENGTH * n);
      this.samples[at] = samples_uv[i] ?? NaN;
      this.removed[at] = removed_uv?.[i] ?? 0;
      this.faults[at] = faults?.[i] ? 1 : 0;
    }
    this.total += samples_uv.length / n;
  }

  /** Slides what is there and draws only the new samples: stroking all 19,000 again would take the whole frame. */
  draw() {
    const { canvas, context, width, height, ratio } = this.surface;
    if (!width || this.drawn === this.total) return;
    const step = canvas.width / LENGTH;
    const edge = Math.floor(this.total * step);
    const shift = this.drawn ? edge - Math.floor(this.drawn * step) : canvas.width;
    if (shift < canvas.width) context.drawImage(canvas, -shift / ratio, 0, width, height);
    context.fillStyle = "#fff";
    context.fillRect(width - shift / ratio, 0, shift / ratio, height);

    const first = Math.max(this.drawn, this.total - LENGTH + 1, 1);
    const n = this.names.length;
    const lane = height / n;
    const gain = lane / Number(this.scale.value);
    const x = (sample) => width + ((sample + 1) * step - edge - 1) / ratio;
    const at = (sample, channel) => (sample % LENGTH) * n + channel;
    for (let sample = first; sample < this.total; sample++) {
      const left = Math.floor(x(sample - 1));
      context.fillStyle = PAINT.fault;
      for (let channel = 0; channel < n; channel++) {
        if (this.faults[at(sample, channel)])
          context.fillRect(left, channel * lane, Math.ceil(x(sample)) - left, lane);
      }
      context.fillStyle = PAINT.line;
      if (sample % RATE_HZ === 0) context.fillRect(left, 0, 1, height);
    }
    // Clipping keeps one wild electrode from scribbling over the rest.
    const y = (uv, channel) => (channel + 0.5) * lane - Math.max(-2 * lane, Math.min(2 * lane, uv * gain));
    context.lineWidth = 0.8;
    context.lineJoin = "round";
    context.strokeStyle = PAINT.removed;
    context.beginPath();
    for (let channel = 0; channel < n; channel++) {
      const before = (sample) => y(this.samples[at(sample, channel)] + this.removed[at(sample, channel)], channel);
      for (let sample = first; sample < this.total; sample++) {
        if (!this.removed[at(sample, channel)]) continue;
        context.moveTo(x(sample - 1), before(sample - 1));
        context.lineTo(x(sample), before(sample));
      }
    }
    context.stroke();
    context.strokeStyle = PAINT.ink;
    for (let channel = 0; channel < n; channel++) {
      context.beginPath();
      for (let sample = first - 1; sample < this.total; sample++)
        context.lineTo(x(sample), y(this.samples[at(sample, channel)], channel));
      context.stroke();
    }
    this.drawn = this.total;
  }
}
