/**
 * How much of its meter a rule's value fills, from 0 to 1. The threshold stands in the middle.
 * @type {(value: number, threshold: number, unit?: string) => number}
 */
export function meterShare(value, threshold, unit) {
  const share = unit === "Z" ? 0.5 + (value - threshold) / 4 : value / threshold / 2;
  return Math.max(0, Math.min(1, share));
}
