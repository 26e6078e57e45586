// The server's messages in the console's own words. A message names a setting in backticks, as `rate_hz`.

const LABELS = {
  channels: "Name the channels",
  rate_hz: "Samples a second",
  scale: "µV a count",
  age: "Age in years",
  norms: "Compare with",
  amplifier: "Amplifier profile",
  extrapolate: "Allow ages 5 to 15",
  remove_gain: "Unknown amplifier",
  people: "How many people",
  artifacts: "Blinks",
  stream: "Amplifier",
  board: "Connect a headset directly",
  board_id: "Name or address",
  sites: "Sites to train",
  peak_alpha: "Peak alpha",
};

/** The label of the field for a setting. */
export const labelOf = (name) => LABELS[name] ?? name[0].toUpperCase() + name.slice(1).replaceAll("_", " ");

/** The text with each setting that it names written as its field's label. Other content passes as it is. */
export const withLabels = (text) =>
  typeof text === "string" ? text.replace(/`([a-z][a-z_]*)`/g, (_, name) => `“${labelOf(name)}”`) : text;
