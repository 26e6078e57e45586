import { siteHead, sitesToShow } from "../../draw/head.js";
import { button, h, notice, show, whenChanged } from "../../lib/dom.js";
import { count } from "../../lib/names.js";
import { badChannels, liveTraces, signalArrives } from "../eeg.js";
import { sessionRuns } from "../session.js";
import { impedancePanel } from "./impedance.js";
import { quickStart } from "./quick-start.js";

export function signalStep(app, setup) {
  const [diagram, advice] = [h("div"), h("div", { class: "stack" })];
  const traces = liveTraces(app);
  app.on("traces", () => traces.draw());
  app.subscribe({ select: [], rate: 1, traces: true });

  const measured = () => (signalArrives(app) ? Object.keys(app.status.quality ?? {}) : []);
  const arriving = () => (signalArrives(app) ? app.status.stream.channels : []);
  const render = whenChanged((channels, judged, bad, hasSource) => {
    const faults = new Map(bad);
    show(
      diagram,
      siteHead(sitesToShow(app.options.sites, channels), (site) => {
        const kind = !judged.includes(site) ? "unknown" : faults.has(site) ? "bad" : "good";
        const unknown = channels.includes(site) ? "checking" : "no signal";
        const label = `${site}: ${{ unknown, good: "good", bad: faults.get(site) }[kind]}`;
        return h("span", { class: kind, role: "img", "aria-label": label, title: label }, site);
      }),
    );
    if (!channels.length)
      return show(
        advice,
        notice("warn", `No EEG is arriving.${hasSource ? "" : " Choose the amplifier first."}`),
      );
    if (!judged.length) return show(advice, notice("info", "Checking the signal…"));
    const check = `Check ${count(bad.length, "channel")}, marked amber. The warnings above say what to do.`;
    show(advice, bad.length ? notice("warn", check) : notice("info", "Every channel is clean."));
  });
  const onward = button("Choose the person", () => setup.open("person"), "primary");
  const quick = button("Quick start", () => quickStart(app, setup));
  app.watch(() => {
    render(arriving(), measured(), badChannels(app.status), Boolean(app.status.stream));
    quick.disabled = !signalArrives(app) || sessionRuns(app.status);
    // Someone who has just connected a headset, with nobody in mind yet, wants to see it work.
    const isTrying = Boolean(app.status.stream?.board) && !app.status.person;
    quick.classList.toggle("primary", isTrying);
    onward.classList.toggle("primary", !isTrying);
  });

  return {
    element: [
      h("h1", null, "Check the signal"),
      h("div", { class: "beside" }, h("div", { class: "stack" }, diagram, advice), traces.element),
      impedancePanel(app),
      h(
        "div",
        { class: "actions row" },
        setup.has("person")
          ? [onward, quick, h("small", null, "Asks only for a name, and trains without norms.")]
          : button("Go on to record", () => setup.open("record"), "primary"),
      ),
    ],
    done: () => measured().length > 0 && !badChannels(app.status).length,
    summary() {
      if (!measured().length) return signalArrives(app) ? "Checking…" : "No EEG";
      const bad = badChannels(app.status).length;
      return bad ? `${count(bad, "channel")} to check` : "Clean";
    },
  };
}
