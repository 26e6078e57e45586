// The shapes that the display's modules pass to each other. docs/feed.md defines those that the server sends.

export interface Score {
  earned_s: number;
  rings: number;
}

/** `status.display.game`: the round so far, and the person's records before it. */
export interface Game extends Score {
  sample: number;
  elapsed_s: number;
  round_s: number | null;
  ring_every_s: number;
  best: Score | null;
  played: number;
  course_s: number;
  rival: "last-round" | "pacer";
  rival_s: number[];
  earlier: Score[];
}

/** A game as it is drawn. Samples come in bursts, so its clock and its drive are smoothed. */
export interface Standing extends Game {
  clock_s: number;
  /** Follows `earned_s`. */
  drive_s: number;
  /** The same for the race's rival. */
  rival_drive_s: number;
}

export interface Bar {
  shows: "rule" | "level" | "inside";
  threshold?: number | null;
  band?: string | null;
  direction?: "up" | "down" | "toward";
  unit?: "uV" | "Z";
}

export interface RuleState {
  value: number | null;
  threshold: number | null;
  met: boolean;
}

export interface Reward {
  on: boolean;
  level: number;
  reason?: string;
  inside?: number | null;
  rules?: RuleState[];
}

export interface Frame {
  sample: number;
  valid: boolean;
  reward: Reward;
}

export interface Choice {
  mode: string;
  sound: string;
}

export interface Status {
  state: string;
  simulated: boolean;
  signal_fault: boolean;
  measuring_gain: boolean;
  session: {
    phase: string;
    paused: boolean;
    round: number;
    rounds: number;
    elapsed_s: number;
    remaining_s: number | null;
  } | null;
  display: { choice: Choice | null; bars: Bar[]; game: Game | null; resting: { eyes: string | null } | null };
}

export interface Link {
  connected: boolean;
  refused: boolean;
  status: Status | null;
  frame: Frame | null;
}

/** All that a scene needs for one picture. */
export interface Moment {
  /** These two follow the feedback at once, from 0 to 1. They may move things, but not light up large ones. */
  on: number;
  level: number;
  /** Follows the reward no faster than is safe for the whole screen's brightness. */
  glow: number;
  /** Whether a reward has just begun. */
  onset: boolean;
  step_s: number;
  /** Whether the trainee's system asks for reduced motion. */
  still: boolean;
  /** The newest reward, or null while there is no feedback to give. */
  reward: Reward | null;
  bars: Bar[];
  game: Standing;
}

export interface Scene {
  element: HTMLElement;
  draw(moment: Moment): void;
}

/** How a game counts, and its words. */
export interface Rules {
  goal(game: Game): string;
  count(score: Score): number;
  unit: [one: string, many: string];
  /** A chime sounds each time the count rises by this much. */
  chimeEvery: number;
  /** A line for the end of the round. */
  remark(game: Standing): string;
}

declare global {
  interface Navigator {
    /** Safari's. */
    audioSession?: { type: string };
  }
  /** Chromium's. */
  var CaptureController: (new () => { setFocusBehavior?(behaviour: string): void }) | undefined;
}
