import { Traces } from "../draw/traces.js";
import { whenChanged } from "../lib/dom.js";

/** Traces that fill themselves from the feed. The caller subscribes to them, and calls draw(). */
export function liveTraces(app) {
  const traces = new Traces();
  app.on("traces", ({ channels, samples_uv, faults, removed_uv }) => {
    if (channels.join() !== traces.names.join()) traces.setChannels(channels);
    traces.push(samples_uv.flat(), faults.flat(), removed_uv?.flat());
  });
  // A frozen picture of old EEG would pass for a live one.
  app.watch(() => signalArrives(app) || traces.clear());
  // The synthetic board's waves are so large that they would run into each other.
  const usual = traces.scale.value;
  const fit = whenChanged((isSynthetic) => (traces.scale.value = isSynthetic ? "200" : usual));
  app.watch(() => fit(app.status.stream?.board?.name === "synthetic"));
  return traces;
}

export const signalArrives = (app) => app.connected && app.status.stream?.state === "live";

/** [channel, "mains, muscle"] for each channel that has a fault. */
export const badChannels = ({ quality }) =>
  Object.entries(quality ?? {})
    .filter(([, faults]) => faults.length)
    .map(([channel, faults]) => [channel, faults.join(", ")]);
