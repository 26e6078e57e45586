/** @import {Bar, Reward} from "../types.js" */

/**
 * Whether the alpha tone and the theta tone sound. Each follows the rules that raise its band, and any other
 * rule that is not met silences both. Where there are no such rules, both follow the reward.
 * @param {Reward | null} reward
 * @param {Bar[]} bars
 * @returns {{alpha: boolean, theta: boolean}}
 */
export function tonesOf(reward, bars) {
  const rules = reward?.rules?.length === bars.length ? reward.rules : [];
  const tones = rules.map((_, i) =>
    bars[i].direction === "up" ? bars[i].band?.match(/alpha|theta/)?.[0] : null,
  );
  if (!tones.some(Boolean)) return { alpha: Boolean(reward?.on), theta: Boolean(reward?.on) };
  const sounds = (/** @type {string} */ band) =>
    tones.includes(band) && rules.every(({ met }, i) => met || (tones[i] && tones[i] !== band));
  return { alpha: sounds("alpha"), theta: sounds("theta") };
}
