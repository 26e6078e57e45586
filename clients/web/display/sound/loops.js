// The sounds that play while the reward is on, each synthesised as a loop without a seam.

import { inTurn, scatter } from "../scenes/paint.js";

/** Samples a second. Nothing in a loop needs more. */
export const LOOP_RATE = 24_000;
const LOOP_S = 8;
const PENTATONIC = [0, 2, 4, 7, 9];
// A round's key, in semitones from middle C, and a tune's chords.
const KEYS = [0, 5, 2, -3, 3];
const CHORDS = [0, -3, -7, -5];

/** The frequency of a step of the round's pentatonic scale. Step 0 is near middle C. */
export const pitch = (/** @type {number} */ step, seed = 0) =>
  261.63 * 2 ** (Math.floor(step / 5) + (inTurn(KEYS, seed) + inTurn(PENTATONIC, step)) / 12);

class Loop {
  samples = new Float32Array(LOOP_S * LOOP_RATE);

  /**
   * A struck note. Its tail wraps round to the loop's start.
   * @type {(at_s: number, hz: number, gain: number, decay_s: number) => void}
   */
  note(at_s, hz, gain, decay_s) {
    const { samples } = this;
    const [first, fall] = [Math.round(at_s * LOOP_RATE), Math.exp(-1 / (decay_s * LOOP_RATE))];
    // A sine by recurrence, which is many times faster than Math.sin.
    const turn = (2 * Math.PI * hz) / LOOP_RATE;
    const twiceCosine = 2 * Math.cos(turn);
    for (let i = 0, size = gain, wave = 0, before = -Math.sin(turn); size > gain / 500; i++, size *= fall) {
      samples[(first + i) % samples.length] += size * wave * Math.min(1, i / (0.004 * LOOP_RATE));
      const next = twiceCosine * wave - before;
      before = wave;
      wave = next;
    }
  }

  /**
   * A steady tone, tuned to a whole number of cycles.
   * @type {(hz: number, gain: number) => void}
   */
  drone(hz, gain) {
    const turn = (2 * Math.PI * Math.round(hz * LOOP_S)) / this.samples.length;
    for (let i = 0; i < this.samples.length; i++) this.samples[i] += gain * Math.sin(turn * i);
  }

  /**
   * Noise below `hz`, which swells once in the loop by the share `swell`.
   * @type {(hz: number, gain: number, swell: number) => void}
   */
  noise(hz, gain, swell) {
    const { samples } = this;
    const share = 1 - Math.exp((-2 * Math.PI * hz) / LOOP_RATE);
    const white = samples.map(() => 2 * Math.random() - 1);
    const scale = gain * Math.sqrt((3 * (2 - share)) / share);
    // Starting before the end lets the filter meet itself at the seam.
    for (let i = -1000, low = 0; i < samples.length; i++) {
      low += share * (white[i < 0 ? samples.length + i : i] - low);
      if (i >= 0) samples[i] += scale * low * (1 + swell * Math.sin((2 * Math.PI * i) / samples.length));
    }
  }

  /**
   * A melody that wanders over four bass notes, different for each seed.
   * @type {(seed: number, notes: number, decay_s: number) => void}
   */
  tune(seed, notes, decay_s) {
    CHORDS.forEach((semitones, bar) => {
      for (const beat of [0, 1])
        this.note(2 * bar + beat, (pitch(0, seed) / 2) * 2 ** (semitones / 12), 0.09, 0.4);
    });
    for (let i = 0, step = 5; i < notes; i++) {
      // The second half begins as the first did, so that it is heard as a tune.
      const chance = scatter(i < 0.75 * notes ? i % (notes / 2) : i, seed);
      step =
        i % (notes / 2)
          ? Math.max(2, Math.min(10, step + inTurn([-2, -1, -1, 1, 1, 2], Math.floor(6 * chance))))
          : 5;
      this.note((LOOP_S * i) / notes, pitch(step, seed), i % 2 ? 0.05 : 0.08, decay_s);
      this.note((LOOP_S * i) / notes, 2 * pitch(step, seed), 0.02, decay_s / 2);
    }
  }

  /** @type {(count: number, gain: number) => void} */
  drops(count, gain) {
    for (let drop = 0; drop < count; drop++)
      this.note(LOOP_S * scatter(drop), 900 + 2200 * scatter(drop, 1), gain * scatter(drop, 2), 0.012);
  }
}

/**
 * Each has something steady in it, so that a reward is heard at once and not with the next note.
 * @type {Record<string, (loop: Loop, seed: number) => void>}
 */
const RECIPES = {
  ocean(loop) {
    loop.noise(350, 0.07, 0.3);
    loop.noise(2500, 0.012, 0.6);
  },
  rain(loop) {
    loop.noise(3000, 0.035, 0);
    loop.drops(260, 0.07);
  },
  chimes(loop) {
    loop.drone(pitch(-5), 0.05);
    loop.drone(pitch(-2), 0.035);
    for (let i = 0; i < 14; i++) {
      const [at_s, hz] = [(LOOP_S * (i + 0.7 * scatter(i))) / 14, pitch(5 + Math.floor(7 * scatter(i, 3)))];
      loop.note(at_s, hz, 0.06, 0.8);
      loop.note(at_s, 2.76 * hz, 0.012, 0.3);
    }
  },
  flight(loop, seed) {
    loop.noise(700, 0.022, 0.2);
    loop.drone(pitch(0, seed), 0.025);
    loop.tune(seed, 24, 0.3);
  },
  race(loop, seed) {
    for (const harmonic of [1, 2, 3, 4]) loop.drone(harmonic * pitch(-10, seed), 0.05 / harmonic);
    loop.tune(seed, 40, 0.12);
  },
  garden(loop, seed) {
    loop.noise(3000, 0.022, 0);
    loop.drops(120, 0.04);
    loop.tune(seed, 16, 0.5);
  },
};

/** @type {(name: string, seed: number) => Float32Array<ArrayBuffer> | null} */
export function synthesise(name, seed) {
  if (!(name in RECIPES)) return null;
  const loop = new Loop();
  RECIPES[name](loop, seed);
  return loop.samples;
}
