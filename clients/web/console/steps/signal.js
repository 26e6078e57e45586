import { siteHead } from "../../draw/head.js";
import { button, h, notice, show, whenChanged } from "../../lib/dom.js";
import { count } from "../../lib/names.js";
import { badChannels, liveTraces, signalArrives } from "../eeg.js";

export function signalStep(app, setup) {
  const [diagram, advice] = [h("div"), h("div", { class: "stack" })];
  const traces = liveTraces(app);
  app.on("traces", () => traces.draw());
  app.subscribe({ select: [], rate: 1, traces: true });

  const measured = () => (signalArrives(app) ? Object.keys(app.status.quality ?? {}) : []);
  const render = whenChanged((channels, bad) => {
    const faults = new Map(bad);
    show(
      diagram,
      siteHead(app.options.sites, (site) => {
        const kind = !channels.includes(site) ? "unknown" : faults.has(site) ? "bad" : "good";
        const label = `${site}: ${{ unknown: "no signal", good: "good", bad: faults.get(site) }[kind]}`;
        return h("span", { class: kind, role: "img", "aria-label": label, title: label }, site);
      }),
    );
    if (!channels.length)
      return show(advice, notice("warn", "No EEG is arriving. Choose the amplifier first."));
    const check = `Check ${count(bad.length, "channel")}, marked amber. The warnings above say what to do.`;
    show(advice, bad.length ? notice("warn", check) : notice("info", "Every channel is clean."));
  });
  app.watch(() => render(measured(), badChannels(app.status)));

  return {
    element: [
      h("h1", null, "Check the signal"),
      h("div", { class: "beside" }, h("div", { class: "stack" }, diagram, advice), traces.element),
      h(
        "div",
        { class: "actions" },
        button("Choose the person", () => setup.open("person"), "primary"),
      ),
    ],
    done: () => measured().length > 0 && !badChannels(app.status).length,
    summary() {
      const bad = badChannels(app.status).length;
      return !measured().length ? "No EEG" : bad ? `${count(bad, "channel")} to check` : "Clean";
    },
  };
}
