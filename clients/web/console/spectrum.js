// The live spectrum of one channel or bipolar derivation, with the rules' bands marked.

import { PAINT } from "../draw/colours.js";
import { Surface } from "../draw/surface.js";
import { choice, h, setOptions, whenChanged } from "../lib/dom.js";
import { parseScore } from "../lib/names.js";
import { BIN_HZ, EPOCH, RATE_HZ, TOP_HZ, epochPower, meanPower, peakAlpha } from "../lib/spectrum.js";
import { signalArrives } from "./eeg.js";

const [KEPT_S, SHOWN_S, MIN_PEAK_S] = [30, 6, 10];
const STEP = RATE_HZ / 2;
const [LEFT, BOTTOM, TOP] = [44, 18, 16];
// The higher bits are lasting faults, such as an interference line, which the spectrum should show.
const PASSING_FAULTS = 0xff;
// Where alpha is clearest: the back of the head, or on a headband behind the ears.
const ALPHA_SITES = [/^(O[12z]|P[34z]|PO[3478z])$/, /^TP(9|10)$/];

/** It fills itself from the feed's traces, to which the caller subscribes. */
export class LiveSpectrum {
  channels = [];
  /** The last KEPT_S seconds: a row of channels for each sample, NaN where there was an artifact. */
  rows = [];
  marks = [];
  top_uv = 1;

  constructor(app) {
    this.surface = new Surface("The live spectrum", () => this.draw());
    this.place = choice([], "", () => this.draw());
    this.place.ariaLabel = "Spectrum: site";
    this.element = h(
      "div",
      { class: "spectrum" },
      h("div", { class: "bar" }, h("h2", null, "Spectrum"), this.place),
      h("div", { class: "plot" }, this.surface.canvas),
    );
    this.listPlaces = whenChanged((ruled, channels) => {
      const places = [...new Set([...ruled, ...channels])];
      setOptions(
        this.place,
        places.map((place) => [place, place.replace("-", " − ")]),
        places[0],
      );
    });
    let undrawn = 0;
    app.on("traces", ({ channels, samples_uv, faults }) => {
      if (channels.join() !== this.channels.join()) [this.channels, this.rows] = [channels, []];
      this.rows.push(...samples_uv.map((row, t) => row.map((uv, i) => (faults[t][i] & PASSING_FAULTS ? NaN : uv))));
      if ((undrawn += samples_uv.length) < STEP) return;
      undrawn = 0;
      this.rows = this.rows.slice(-KEPT_S * RATE_HZ);
      this.draw();
    });
    // A frozen picture of old EEG would pass for a live one.
    app.watch(() => signalArrives(app) || ((this.rows = []), this.draw()));
  }

  /** `bands` is a list of {name, low_hz, high_hz}. */
  setRules(rules, bands) {
    this.marks = rules.flatMap(({ select, direction }) =>
      select.flatMap((id) => {
        const { band, places } = parseScore(id);
        const found = bands.find(({ name }) => name === band);
        return found ? [{ ...found, direction, place: places.join("-") }] : [];
      }),
    );
    this.draw();
  }

  /** The power spectra of the clean epochs in the last so many seconds. */
  epochs(place, seconds) {
    const [plus, minus] = place.split("-").map((name) => this.channels.indexOf(name));
    const samples_uv = this.rows
      .slice(-seconds * RATE_HZ)
      .map((row) => row[plus] - (minus == null ? 0 : row[minus]));
    const starts = Array.from(
      { length: Math.floor((samples_uv.length - EPOCH) / STEP) + 1 },
      (_, i) => i * STEP,
    );
    const epochs = starts.map((start) => samples_uv.slice(start, start + EPOCH));
    return epochs.filter((epoch) => epoch.every(Number.isFinite)).map(epochPower);
  }

  /** From the back of the head if there are electrodes there. It throws if there is no telling. */
  measurePeakAlpha() {
    const choices = ALPHA_SITES.map((pattern) => this.channels.filter((name) => pattern.test(name)));
    const places = choices.find((names) => names.length) ?? this.channels;
    const epochs = places.flatMap((place) => this.epochs(place, KEPT_S));
    if (!places.length || epochs.length < (places.length * MIN_PEAK_S * RATE_HZ) / STEP)
      throw new Error(
        "Too little clean signal yet. Ask for closed eyes and stillness, and try in 20 seconds.",
      );
    const peak_hz = peakAlpha(meanPower(epochs));
    if (peak_hz == null) throw new Error("There is no clear alpha peak. Ask for closed eyes, and try again.");
    return peak_hz;
  }

  draw() {
    if (!this.element.checkVisibility()) return;
    const known = (place) => place.split("-").every((name) => this.channels.includes(name));
    this.listPlaces(this.marks.map(({ place }) => place).filter(known), this.channels);
    const { width, height } = this.surface;
    const context = this.surface.clear();
    const x = (hz) => LEFT + ((width - LEFT - 22) * hz) / TOP_HZ;
    context.textAlign = "center";
    for (const { low_hz, high_hz, direction, place } of this.marks) {
      if (place !== this.place.value) continue;
      context.fillStyle = direction === "down" ? PAINT.fault : PAINT.soft;
      context.fillRect(x(low_hz), 0, x(high_hz) - x(low_hz) - 1, height - BOTTOM);
      context.fillStyle = PAINT.muted;
      context.fillText(direction, (x(low_hz) + x(high_hz)) / 2, 12);
    }
    context.fillStyle = PAINT.muted;
    context.fillRect(LEFT, height - BOTTOM, x(TOP_HZ) - LEFT, 1);
    for (let hz = 0; hz <= TOP_HZ; hz += 5)
      context.fillText(hz < TOP_HZ ? hz : `${hz} Hz`, x(hz), height - 3);
    const epochs = this.place.value ? this.epochs(this.place.value, SHOWN_S) : [];
    if (!epochs.length) return context.fillText("No clean signal", width / 2, height / 2);

    const amplitudes_uv = meanPower(epochs).map(Math.sqrt);
    // The scale changes only when it must, so that a change of height is a change in the EEG.
    const highest_uv = Math.max(...amplitudes_uv);
    if (highest_uv > this.top_uv || highest_uv < this.top_uv / 4) this.top_uv = Math.ceil(1.4 * highest_uv);
    context.textAlign = "right";
    context.fillText(`${this.top_uv} µV`, LEFT - 4, TOP + 4);
    context.fillText("0", LEFT - 4, height - BOTTOM);
    Object.assign(context, { strokeStyle: PAINT.ink, lineWidth: 1.5 });
    context.beginPath();
    amplitudes_uv.forEach((uv, bin) =>
      context.lineTo(x(bin * BIN_HZ), height - BOTTOM - ((height - BOTTOM - TOP) * uv) / this.top_uv),
    );
    context.stroke();
  }
}
