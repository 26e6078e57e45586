// The live view. Messages only leave their news here; all drawing happens in paint(), once for each screen frame.

import { MapPanel } from "../draw/maps.js";
import { choice, empty, h, setText, show, whenChanged } from "../lib/dom.js";
import { SITE_MEASURES, bandName, normsName } from "../lib/names.js";
import { liveTraces } from "./eeg.js";
import { HIDES } from "./gain.js";
import { RewardPanel } from "./reward.js";
import { sessionCard } from "./session.js";
import { LiveSpectrum } from "./spectrum.js";

const FRAMES_PER_S = 16;
const STALE_MS = 500;
const CAPTION_EVERY_TURNS = FRAMES_PER_S / 2;
const PING_EVERY_MS = 1000;

/** An exponential average of each score. One that is withheld is blank at once, and then starts afresh. */
function smooth(mean, z, share) {
  for (let i = 0; i < mean.length; i++) {
    mean[i] = Number.isNaN(mean[i]) ? (z[i] ?? NaN) : mean[i] + share * ((z[i] ?? NaN) - mean[i]);
  }
}

function timing(app) {
  const [norms, filter, transport] = [h("span"), h("span"), h("span")];
  const gain = h("strong", { hidden: true });
  let [server_ms, network_ms] = [null, null];
  app.on("frame", ({ latency_s }) => (server_ms = Math.max(server_ms ?? 0, 1000 * latency_s)));
  app.on("pong", ({ id }) => (network_ms = (performance.now() - id) / 2));
  app.watch(() => {
    const { bands, protocol_ids, norms: used } = app.hello;
    if (!used) return;
    const targets = app.status.guide?.targets.map(({ id }) => id);
    const ids = targets?.length ? targets : protocol_ids;
    const trained = bands.filter(({ name }) => ids.some((id) => id.split(/[/:]/).includes(name)));
    const delays = (trained.length ? trained : bands).map(({ name, delay_s }) => [
      name,
      Math.round(1000 * delay_s),
    ]);
    const range = [...new Set([Math.min, Math.max].map((end) => end(...delays.map(([, ms]) => ms))))];
    setText(filter, `Filter delay ${range.join(" to ")} ms`);
    filter.title = delays.map(([name, ms]) => `${bandName(name)} ${ms} ms`).join(", ");
    setText(norms, `Norms: ${normsName(used)}`);
    norms.title = used.coverage.text;
    gain.hidden = !used.gain_removed;
    const factor = used.gain?.factor ? `, ×${used.gain.factor.toFixed(2)},` : "";
    setText(gain, `The overall gain${factor} is removed. ${HIDES}`);
  });
  transport.title = "From the newest sample's time stamp to this page: the slowest frame of the last second";
  const timer = setInterval(() => {
    const known = server_ms != null && network_ms != null;
    setText(transport, `Transport latency ${known ? `${Math.round(server_ms + network_ms)} ms` : "–"}`);
    server_ms = null;
    app.ping(performance.now());
  }, PING_EVERY_MS);
  return { parts: [norms, filter, transport, gain], stop: () => clearInterval(timer) };
}

export function mount(root, app) {
  const subscribe = () => {
    const select = shownPanels().flatMap((panel) => panel.patterns);
    app.subscribe({ select, rate: FRAMES_PER_S, encoding: "binary", traces: true, details: true });
  };
  const panels = [
    new MapPanel(subscribe, SITE_MEASURES, "Power"),
    new MapPanel(subscribe, ["coherence", "phase", "asymmetry"], "Connections"),
  ];
  const shownPanels = () => panels.filter((panel) => !panel.element.hidden);
  const spectrum = new LiveSpectrum(app);
  const averaging = choice(
    [0.25, 1, 4, 16].map((s) => [s, `${s} s average`]),
    1,
  );
  averaging.ariaLabel = "Averaging of the maps";
  averaging.title = "Steadies the maps only; the reward has its own window";
  panels[0].page.after(averaging);
  const traces = liveTraces(app);
  const reward = new RewardPanel(app);
  const delays = timing(app);

  let mean = new Float32Array();
  let [arrivedAt, request, turn] = [-Infinity, 0, 0];

  function paint() {
    request = 0;
    const blank = performance.now() - arrivedAt >= STALE_MS;
    // Captions that changed at every frame could not be read.
    const captions = blank || turn % CAPTION_EVERY_TURNS < panels.length;
    // The maps show averages, so the panels can take turns, which nearly halves a frame's work.
    for (const panel of blank ? panels : [panels[turn++ % panels.length]]) panel.draw(mean, captions);
    traces.draw();
    reward.draw(captions);
  }
  const repaint = () => (request ||= requestAnimationFrame(paint));

  app.on("subscribed", ({ ids }) => {
    mean = new Float32Array(ids.length).fill(NaN);
    for (const panel of panels) panel.setScores(ids);
  });
  app.on("frame", (frame) => {
    const now = performance.now();
    smooth(mean, frame.z, 1 - Math.exp((arrivedAt - now) / 1000 / Number(averaging.value)));
    arrivedAt = now;
    reward.take(frame);
    repaint();
  });
  const watchdog = setInterval(() => {
    if (performance.now() - arrivedAt < STALE_MS) return;
    mean.fill(NaN);
    reward.take(null);
    repaint();
  }, STALE_MS / 2);

  const box = (content, kind = "") => h("section", { class: `card ${kind}` }, content);
  const pictures = box([panels.map((panel) => panel.element), spectrum.element]);
  const live = h(
    "div",
    { class: "live" },
    h("div", null, pictures, box([traces.element, h("p", { class: "timing" }, delays.parts)], "grows")),
    h("div", { class: "panel" }, reward.verdictCard, sessionCard(app), reward.scoresCard),
  );
  const arrange = whenChanged((missing) => {
    const setUp = h("a", { class: "button primary", href: "#/setup" }, "Set up");
    show(root, missing ? empty("Nothing to score yet", missing, setUp) : live);
  });
  // With rules, the spectrum takes the place of the connections. Without norms there is nothing to map.
  const choosePanels = whenChanged((rules, bands, hasNorms, blinded, hasPairs) => {
    panels[0].element.hidden = !hasNorms;
    panels[1].element.hidden = !hasNorms || !hasPairs || Boolean(rules);
    // Set beside the reward, the trained bands would give away a sham.
    spectrum.element.hidden = !rules || blinded;
    pictures.hidden = !hasNorms && spectrum.element.hidden;
    spectrum.setRules(rules ?? [], bands);
    subscribe();
  });
  app.watch(() => {
    const { state, stream, message, session } = app.status;
    const running = session && session.phase !== "finished";
    if (!stream) arrange("Choose an amplifier and a person, and their maps and reward appear here.");
    else arrange(state === "no-norms" && !running ? message : null);
    const { protocol, bands, norms, channels } = app.hello;
    choosePanels(
      protocol.rule,
      bands,
      Boolean(norms) && norms.coverage.status !== "none",
      running && session.blinded,
      channels.length > 1,
    );
  });
  return () => {
    clearInterval(watchdog);
    cancelAnimationFrame(request);
    delays.stop();
  };
}
