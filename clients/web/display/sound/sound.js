import { STALE_S } from "../feedback.js";
import { clamp } from "../scenes/paint.js";
import { LOOP_RATE, pitch, synthesise } from "./loops.js";

// Nine tenths of a change are heard within 30 ms, and still nothing clicks.
const GLIDE_S = 0.012;
// Frames come 128 times a second. A value that has hardly moved is booked again only this often.
const REBOOK_S = 0.1;
// An A major chord as [Hz, the level at which the note joins]: the better the level, the fuller the sound.
const CHORD = [
  [220, 0],
  [329.63, 0.2],
  [440, 0.4],
  [554.37, 0.6],
];
const NOTE_GAIN = 0.07;
// A high tone and a low one, told apart with closed eyes, and in harmony when both sound.
const [ALPHA_HZ, THETA_HZ] = [587.33, 196];
const [MUFFLED_HZ, CLEAR_HZ, QUIET_GAIN] = [500, 18_000, 0.15];

/** An audio parameter that follows the feedback, and falls back to `neutral` when that stops coming. */
class Follower {
  #booked = { value: NaN, at_s: 0 };

  /**
   * @param {BaseAudioContext} context
   * @param {AudioParam} parameter which is at its neutral value
   */
  constructor(context, parameter) {
    this.context = context;
    this.parameter = parameter;
    this.neutral = parameter.value;
  }

  /** The return to neutral is booked on the audio clock, so it happens even if this page freezes. */
  follow(/** @type {number} */ value) {
    const [now_s, booked] = [this.context.currentTime, this.#booked];
    const isClose = Math.abs(value - booked.value) <= 0.02 * Math.abs(value);
    if (isClose && (now_s - booked.at_s < REBOOK_S || booked.value === this.neutral)) return;
    this.#booked = { value, at_s: now_s };
    this.parameter.cancelScheduledValues(now_s);
    this.parameter.setTargetAtTime(value, now_s, GLIDE_S);
    this.parameter.setTargetAtTime(this.neutral, now_s + STALE_S, GLIDE_S);
  }
}

/** Sound while rewarded and silence while not; or the trainee's own video or music, clear or muffled. */
export class Sound {
  #chord;
  #alpha;
  #theta;
  #loop;
  #media;
  #loopKey = "";
  /** @type {AudioBufferSourceNode | null} */
  #loopSource = null;
  /** @type {AudioNode | null} */
  #fileSource = null;
  /** @type {AudioNode | null} */
  #streamSource = null;

  /** @param {AudioContext} context */
  constructor(context) {
    this.context = context;
    this.#chord = CHORD.map(([hz]) => this.#tone(hz));
    this.#alpha = this.#tone(ALPHA_HZ);
    this.#theta = this.#tone(THETA_HZ);
    this.#loop = this.#channel(0);
    this.#media = this.#channel(QUIET_GAIN);
  }

  /**
   * Call for every frame.
   * @param {string} name a sound, a game for its music, "media" or "off"
   * @param {{on: boolean, level: number, alpha?: boolean, theta?: boolean}} feedback
   * @param {number} seed gives each round its own tune
   */
  play(name, { on, level, alpha, theta }, seed = 0) {
    CHORD.forEach(([, from], i) => {
      const share = from ? clamp((level - from) / 0.3) : 1;
      this.#chord[i].follow(on && name === "chord" ? NOTE_GAIN * share : 0);
    });
    this.#alpha.follow(alpha && name === "alpha-theta" ? NOTE_GAIN : 0);
    // The ear is less keen on low tones.
    this.#theta.follow(theta && name === "alpha-theta" ? 2 * NOTE_GAIN : 0);
    this.#startLoop(name, seed);
    this.#loop.volume.follow(on ? 0.7 + 0.5 * level : 0);
    this.#loop.cutoff.follow(1200 * 6 ** level);
    this.#media.volume.follow(name !== "media" ? 0 : on ? 1 : QUIET_GAIN);
    this.#media.cutoff.follow(on ? Math.min(CLEAR_HZ, 0.45 * this.context.sampleRate) : MUFFLED_HZ);
  }

  /**
   * Rings these steps of the round's scale, one after another.
   * @type {(steps: number[], gain: number, seed: number) => void}
   */
  chime(steps, gain, seed) {
    steps.forEach((step, i) => {
      const at_s = this.context.currentTime + 0.11 * i;
      const tone = new OscillatorNode(this.context, { type: "triangle", frequency: pitch(step, seed) });
      const volume = new GainNode(this.context, { gain: 0 });
      volume.gain.setTargetAtTime(gain, at_s, 0.003);
      volume.gain.setTargetAtTime(0, at_s + 0.02, i === steps.length - 1 ? 0.05 * steps.length : 0.08);
      tone.connect(volume).connect(this.context.destination);
      tone.start(at_s);
      tone.stop(at_s + 0.5 + 0.4 * steps.length);
    });
  }

  /** @param {HTMLMediaElement} player may be given again */
  adopt(player) {
    this.#fileSource ??= this.context.createMediaElementSource(player);
    this.#fileSource.connect(this.#media.input);
  }

  /** @param {MediaStream} stream a shared tab or window, which may have no sound */
  adoptStream(stream) {
    this.#streamSource?.disconnect();
    this.#streamSource = stream.getAudioTracks().length ? this.context.createMediaStreamSource(stream) : null;
    this.#streamSource?.connect(this.#media.input);
  }

  /** @param {number} frequency */
  #tone(frequency) {
    const tone = new OscillatorNode(this.context, { frequency });
    const volume = new GainNode(this.context, { gain: 0 });
    tone.connect(volume).connect(this.context.destination);
    tone.start();
    return new Follower(this.context, volume.gain);
  }

  /** @param {number} gain while there is no feedback */
  #channel(gain) {
    const { context } = this;
    const input = new BiquadFilterNode(context, { frequency: MUFFLED_HZ, Q: -3 });
    const volume = new GainNode(context, { gain });
    input.connect(volume).connect(context.destination);
    return {
      input,
      volume: new Follower(context, volume.gain),
      cutoff: new Follower(context, input.frequency),
    };
  }

  /** @type {(name: string, seed: number) => void} */
  #startLoop(name, seed) {
    if (this.#loopKey === `${name} ${seed}`) return;
    this.#loopKey = `${name} ${seed}`;
    this.#loopSource?.stop();
    this.#loopSource = null;
    const samples = synthesise(name, seed);
    if (!samples) return;
    const buffer = new AudioBuffer({ length: samples.length, sampleRate: LOOP_RATE });
    buffer.copyToChannel(samples, 0);
    this.#loopSource = new AudioBufferSourceNode(this.context, { buffer, loop: true });
    this.#loopSource.connect(this.#loop.input);
    this.#loopSource.start();
  }
}
