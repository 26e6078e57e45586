// What the EEG is recorded against, for amplifiers and files that do not say, or say it wrongly.

import { choice } from "../lib/dom.js";

const USUAL = [
  ["linked-ears", "Linked ears"],
  ["A1", "Left ear (A1)"],
  ["A2", "Right ear (A2)"],
  ["average", "Average of all channels"],
];
/** Caps often have their reference at these, between the sites. */
const BETWEEN_SITES = ["Fpz", "AFz", "FCz", "CPz"];

/**
 * @param {string[]} sites @param {string | null} chosen What is in force, which may be any text.
 * @param {(reference: string) => unknown} [onchange] Given "" when the user states none.
 */
export function referenceChoice(sites, chosen, onchange) {
  const options = [["", "Work it out"], ...USUAL, ...[...sites, ...BETWEEN_SITES].map((name) => [name, name])];
  options.push(["elsewhere", "Somewhere else"]);
  if (chosen && !options.some(([name]) => name === chosen)) options.push([chosen, chosen]);
  return choice(options, chosen ?? "", onchange);
}
