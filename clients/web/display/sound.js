import { STALE_S } from "./feedback.js";

// Quick enough to feel immediate, slow enough not to click.
const GLIDE_S = 0.04;
// An A major chord as [Hz, the level at which the note joins]: the better the level, the fuller the sound.
const NOTES = [
  [220, 0],
  [329.63, 0.2],
  [440, 0.4],
  [554.37, 0.6],
];
const NOTE_GAIN = 0.07;
const [MUFFLED_HZ, CLEAR_HZ, QUIET_GAIN] = [500, 18_000, 0.15];

/** A chord while rewarded and silence while not; or the user's own file, clear or muffled. */
export class Sound {
  constructor(context) {
    this.context = context;
    this.notes = NOTES.map(([frequency, from]) => {
      const tone = new OscillatorNode(context, { frequency });
      const volume = new GainNode(context, { gain: 0 });
      tone.connect(volume).connect(context.destination);
      tone.start();
      return { gain: volume.gain, from };
    });
    this.muffle = new BiquadFilterNode(context, { frequency: MUFFLED_HZ });
    this.volume = new GainNode(context, { gain: QUIET_GAIN });
    this.muffle.connect(this.volume).connect(context.destination);
  }

  /** The return to `neutral` is booked on the audio clock, so it happens even if this page freezes. */
  glide(parameter, value, neutral) {
    const now = this.context.currentTime;
    parameter.cancelScheduledValues(now);
    parameter.setTargetAtTime(value, now, GLIDE_S);
    parameter.setTargetAtTime(neutral, now + STALE_S, GLIDE_S);
  }

  /** Call for every frame. `chord` is whether the chord is wanted at all. */
  play(on, level, chord) {
    for (const { gain, from } of this.notes) {
      const share = from ? Math.max(0, Math.min(1, (level - from) / 0.3)) : 1;
      this.glide(gain, on && chord ? NOTE_GAIN * share : 0, 0);
    }
    this.glide(this.volume.gain, on ? 1 : QUIET_GAIN, QUIET_GAIN);
    this.glide(
      this.muffle.frequency,
      on ? Math.min(CLEAR_HZ, 0.45 * this.context.sampleRate) : MUFFLED_HZ,
      MUFFLED_HZ,
    );
  }

  adopt(mediaElement) {
    this.context.createMediaElementSource(mediaElement).connect(this.muffle);
  }
}
