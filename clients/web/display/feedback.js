// What the trainee is shown, decided apart from how it is drawn.

export const STALE_S = 0.5;
// A blink or a twitch withholds the scores for up to 3 s. For that long the picture just waits.
const BRIEF_S = 4;

// A flash is a rise and fall of 10 % of full luminance, and three a second are the limit (WCAG 2.3.1).
// At this pace, nothing that reverses three times a second can change by that much.
const MAX_CHANGE_PER_S = 0.55;
const EASE_S = 0.15;

/** One step from `value` toward `target`, both from 0 to 1, never faster than is safe to watch. */
export function approach(value, target, step_s) {
  // After a hidden tab or a stall, go on from what was last seen.
  const seconds = Math.min(step_s, 0.1);
  const change = (target - value) * (1 - Math.exp(-seconds / EASE_S));
  return value + Math.sign(change) * Math.min(Math.abs(change), MAX_CHANGE_PER_S * seconds);
}

const PHASES = {
  baseline: "Sit quietly. Training starts soon.",
  rest: "Rest. The next round starts soon.",
  finished: "The session is finished. Thank you.",
};

/**
 * Why the picture is neutral now, or null if it is not. `age_s` is the time since the frame came, and
 * `unclear_s` that since the last valid one.
 */
export function neutralReason({ connected, refused, status, frame }, age_s, unclear_s = Infinity) {
  if (refused) return "This display needs its link. On the console, press Display.";
  if (!connected || !status) return "No connection to the server. Trying again…";
  if (status.state === "waiting") return "Waiting for the EEG signal…";
  if (status.state !== "scoring") return "Waiting for the session to be set up…";
  if (status.session?.paused) return "Paused.";
  if (status.session?.phase in PHASES) return PHASES[status.session.phase];
  if (!frame || age_s > STALE_S) return "Waiting for the EEG signal…";
  if (frame.reward?.reason === "learning") return PHASES.baseline;
  if (frame.reward?.reason === "nothing-to-train")
    return "Nothing to train just now. Wait for your practitioner.";
  if (frame.valid) return null;
  if (status.signal_fault) return "The equipment needs a look. Wait for your practitioner.";
  return unclear_s < BRIEF_S ? null : "The signal is not clear. Relax and keep still.";
}
