// What the display can show and play, for its own controls and the console's. The keys are the server's.

import { Calm } from "./scenes/calm.js";
import { Flight } from "./scenes/flight.js";
import { Garden } from "./scenes/garden.js";
import { Plain } from "./scenes/plain.js";
import { Race } from "./scenes/race.js";

/** @import {Rules, Scene} from "./types.js" */

/**
 * A game has `rules`. A video has no scene to draw.
 * @type {Record<string, {title: string, about: string, Drawn?: (new (redraw?: () => void) => Scene) & {rules?: Rules}}>}
 */
export const MODES = {
  calm: { title: "Calm", about: "A flower of light opens and turns green.", Drawn: Calm },
  flight: { title: "Flight", about: "The reward lifts a flyer through rings.", Drawn: Flight },
  race: { title: "Race", about: "The reward drives a car against the last round's ghost.", Drawn: Race },
  garden: { title: "Garden", about: "The reward waters a garden that grows all course long.", Drawn: Garden },
  plain: { title: "Plain", about: "A bar for each rule, and the last minute.", Drawn: Plain },
  media: {
    title: "Video or music",
    about: "A file or a shared tab, chosen on the display. Copy-protected video cannot be shared.",
  },
};

export const SOUNDS = {
  off: "No sound",
  chord: "A chord",
  ocean: "Ocean",
  rain: "Rain",
  chimes: "Wind chimes",
  "alpha-theta": "Alpha and theta tones",
};

export const DEFAULT_CHOICE = { mode: "calm", sound: "off" };

export const rulesOf = (/** @type {string} */ mode) => MODES[mode].Drawn?.rules;
