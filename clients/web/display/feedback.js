// What the trainee is shown, decided apart from how it is drawn.

export const STALE_S = 0.5;
// A blink or a twitch withholds the scores for up to 3 s. For that long the picture just waits.
const BRIEF_S = 4;

// Nine tenths of any change are shown within 50 ms.
const FOLLOW_S = 0.02;
// WCAG 2.3.1 allows three large rises and falls of brightness a second. These allow fewer than two.
const [GLOW_RAMP_S, GLOW_AGAIN_S] = [0.4, 0.6];
// A reward that flickers gets a sparkle and a note no more often than this.
export const ONSET_AGAIN_S = 0.4;
// After a hidden tab or a stall, the picture goes on from what was last seen.
const LONGEST_STEP_S = 0.1;

/** Turns the feedback into what may be drawn: at once for movement, and limited for brightness. */
export class Shown {
  #now = { on: 0, level: 0, glow: 0 };
  #wasOn = false;
  #brightening = false;
  #sinceBrightening_s = Infinity;
  #sinceOnset_s = Infinity;

  /**
   * @param {{on: boolean, level: number}} target
   * @param {number} seconds since the last step
   */
  step({ on, level }, seconds) {
    const step_s = Math.max(0, Math.min(seconds, LONGEST_STEP_S));
    const [now, share] = [this.#now, 1 - Math.exp(-step_s / FOLLOW_S)];
    now.on += share * (Number(on) - now.on);
    now.level += share * (level - now.level);

    // Dimming never waits, so the picture is not kept bright without a reward.
    this.#sinceBrightening_s += step_s;
    if (!on) this.#brightening = false;
    else if (!this.#brightening && this.#sinceBrightening_s >= GLOW_AGAIN_S)
      [this.#brightening, this.#sinceBrightening_s] = [true, 0];
    now.glow = Math.max(0, Math.min(1, now.glow + ((this.#brightening ? 1 : -1) * step_s) / GLOW_RAMP_S));

    this.#sinceOnset_s += step_s;
    const onset = on && !this.#wasOn && this.#sinceOnset_s >= ONSET_AGAIN_S;
    if (onset) this.#sinceOnset_s = 0;
    this.#wasOn = on;
    return { ...now, onset, step_s };
  }
}

/** @type {Record<string, string>} */
const PHASES = {
  baseline: "Sit quietly. Training starts soon.",
  rest: "Rest. The next round starts soon.",
  finished: "The session is finished. Thank you.",
};

/** @type {Record<string, string>} While an assessment or a baseline is recorded. */
const RESTING = {
  closed: "Close your eyes, and keep them still. Stay awake.",
  open: "Rest your eyes on the cross, and keep still.",
};

/**
 * Why the picture is neutral now, or null if it is not. `age_s` is the time since the frame came, and
 * `unclear_s` that since the last valid one.
 * @param {import("./types.js").Link} link
 * @param {number} age_s
 */
export function neutralReason({ connected, refused, status, frame }, age_s, unclear_s = Infinity) {
  if (refused) return "This display needs its link. On the console, press Display.";
  if (!connected || !status) return "No connection to the server. Trying again…";
  if (status.display.resting)
    return RESTING[status.display.resting.eyes ?? ""] ?? "Sit quietly and keep still.";
  if (status.session?.phase === "finished" && status.display.game) return PHASES.finished;
  if (status.state === "waiting") return "Waiting for the EEG signal…";
  if (status.state !== "scoring") return "Waiting for the session to be set up…";
  if (status.session?.paused) return "Paused.";
  // The display has been set up for the next person.
  if (status.session?.phase === "finished") return "Your session starts soon.";
  if (status.session && status.session.phase in PHASES) return PHASES[status.session.phase];
  if (!frame || age_s > STALE_S) return "Waiting for the EEG signal…";
  if (status.measuring_gain && !status.signal_fault) return PHASES.baseline;
  if (frame.reward?.reason === "learning") return PHASES.baseline;
  if (frame.reward?.reason === "nothing-to-train")
    return "Nothing to train just now. Wait for your practitioner.";
  if (frame.valid) return null;
  if (status.signal_fault) return "The equipment needs a look. Wait for your practitioner.";
  return unclear_s < BRIEF_S ? null : "The signal is not clear. Relax and keep still.";
}
