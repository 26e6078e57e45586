import { siteHead } from "../../draw/head.js";
import { button, h, notice, show, whenChanged } from "../../lib/dom.js";
import { count } from "../../lib/names.js";
import { badChannels, liveTraces, signalArrives } from "../eeg.js";

const REMEDIES = {
  flat: "Check that the lead is plugged in.",
  railed: "The electrode may be off; seat it again.",
  missing: "Check the connection to the amplifier.",
  mains: "Add gel, and move the leads away from power cables.",
  muscle: "Ask for a loose jaw, neck and forehead.",
  line: "This is electrical interference. Switch off nearby devices, one at a time.",
  bridged: "Gel may join two electrodes; dry the scalp between them.",
};

export function signalStep(app, setup) {
  const [diagram, advice] = [h("div"), h("div", { class: "stack" })];
  const traces = liveTraces(app);
  app.on("traces", () => traces.draw());
  app.subscribe({ select: [], rate: 1, traces: true });

  const measured = () => (signalArrives(app) ? Object.keys(app.status.quality ?? {}) : []);
  const render = whenChanged((channels, bad) => {
    const faults = new Map(bad);
    show(diagram, siteHead(app.options.sites, (site) => {
      const kind = !channels.includes(site) ? "unknown" : faults.has(site) ? "bad" : "good";
      const label = `${site}: ${{ unknown: "no signal", good: "good", bad: faults.get(site) }[kind]}`;
      return h("span", { class: kind, role: "img", "aria-label": label, title: label }, site);
    }));
    if (!channels.length) return show(advice, notice("warn", "No EEG is arriving. Choose the amplifier first."));
    const byFault = new Map();
    for (const [channel, text] of bad) {
      for (const fault of text.split(", ")) byFault.set(fault, [...(byFault.get(fault) ?? []), channel]);
    }
    show(advice, !bad.length && notice("info", "Every channel is clean."), [...byFault].map(([fault, where]) => {
      const remedy = REMEDIES[fault];
      return notice("warn", h("strong", null, `${where.join(", ")}: ${fault}. `), remedy);
    }));
  });
  app.watch(() => render(measured(), badChannels(app.status)));

  return {
    element: [
      h("h1", null, "Check the signal"),
      h("div", { class: "beside" }, h("div", { class: "stack" }, diagram, advice), traces.element),
      h("div", { class: "actions" }, button("Choose the person", () => setup.open("person"), "primary")),
    ],
    done: () => measured().length > 0 && !badChannels(app.status).length,
    summary() {
      const bad = badChannels(app.status).length;
      return !measured().length ? "No EEG" : bad ? `${count(bad, "channel")} to check` : "Clean";
    },
  };
}
