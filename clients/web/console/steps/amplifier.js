import { hasPosition } from "../../draw/head.js";
import { api } from "../../lib/api.js";
import { button, clearFailure, fail, field, h, more, notice, show, whenChanged } from "../../lib/dom.js";
import { count } from "../../lib/names.js";
import { signalArrives } from "../eeg.js";
import { referenceChoice } from "../reference.js";
import { sessionRuns } from "../session.js";
import { boardChooser } from "./boards.js";
import { channelForm } from "./channel-names.js";

const LOOK_EVERY_MS = 2000;

function describe({ channels, rate_hz, unit_note, reference, reference_note, left_out }) {
  const against = reference === "unknown" ? "not stated" : `${reference}, ${reference_note}`;
  const facts = `${count(channels.length, "EEG channel")} at ${rate_hz} Hz. Reference: ${against}.`;
  return `Receiving ${facts} Unit: ${unit_note}. ${left_out.length ? `Left out: ${left_out.join(", ")}.` : ""}`;
}

export function amplifierStep(app, setup) {
  const [list, report, naming] = [h("div", { class: "stack" }), h("div"), h("div")];
  const referencing = h("div", { class: "fields" });
  const boards = boardChooser(app);
  const next = button("Check the signal", () => setup.open("signal"), "primary");
  /** @type {{name: string}[] | null} */
  let streams = null;
  let [trouble, timer, left] = [null, 0, false];

  const showList = whenChanged((streams, trouble, hasBoard) => {
    if (trouble) return show(list, notice("error", trouble));
    if (!streams) return show(list, h("p", { class: "muted" }, "Looking for amplifiers…"));
    const help =
      "No amplifier is sending yet. Connect a headset directly below, or start your amplifier's Lab Streaming " +
      "Layer (LSL) program. It then appears here, if the firewall lets that program and zserver through.";
    show(
      list,
      !streams.length && !hasBoard && notice("info", help),
      streams.map(({ name, channel_count, rate, host }) => {
        const about = h("small", null, `${count(channel_count, "channel")} · ${rate} Hz · ${host}`);
        const choose = () => name !== app.status.stream?.name && api.put("/stream", { name });
        return Object.assign(button([name, about], choose, "pick"), { value: name });
      }),
    );
  });
  const showReport = whenChanged((text) => show(report, text && notice("info", text)));
  const showNaming = whenChanged((found, given, leftOut) => {
    const open = naming.firstChild?.open;
    show(
      naming,
      found && Object.assign(more("Name the channels", channelForm(app, found, given, leftOut)), { open }),
    );
  });
  const showReference = whenChanged((name, given, disabled) => {
    if (!name) return show(referencing);
    const state = (reference) =>
      api.put("/stream", { ...given, name, reference: reference || null }).then(clearFailure, fail);
    const control = Object.assign(referenceChoice(app.options.sites, given.reference, state), { disabled });
    show(referencing, field("Reference", control, "What the amplifier measures against. See its manual."));
  });
  const offerNaming = whenChanged((needed) => needed && (naming.firstChild.open = true));
  /** @type {{name: string} | null} */
  let chosen = null;

  function update() {
    const { stream } = app.status;
    showList(streams, trouble, Boolean(stream?.board));
    for (const pick of list.querySelectorAll("button")) {
      pick.ariaPressed = String(pick.value === stream?.name);
      pick.disabled = sessionRuns(app.status);
    }
    // One search that misses the stream must not wipe a half-filled form.
    chosen =
      streams?.find(({ name }) => name === stream?.name) ?? (chosen?.name === stream?.name ? chosen : null);
    showReport(signalArrives(app) && describe(stream));
    showNaming(chosen, stream?.options, stream?.left_out);
    showReference(!stream?.board && stream?.name, stream?.options, sessionRuns(app.status));
    const unnamed = stream?.state === "live" && !stream.channels.some(hasPosition);
    offerNaming(chosen && (stream.state === "refused" || unnamed) && chosen.name);
    next.disabled = !signalArrives(app);
  }

  async function look() {
    if (app.connected && (!streams || list.offsetParent)) {
      boards.refresh();
      [streams, trouble] = await api.get("/streams").then(
        (found) => [found, null],
        (error) => [[], error.message],
      );
      update();
    }
    if (!left) timer = setTimeout(look, LOOK_EVERY_MS);
  }
  app.watch(update);
  look();

  return {
    element: [
      h("h1", null, "Choose the amplifier"),
      list,
      boards.element,
      report,
      referencing,
      naming,
      h("div", { class: "actions" }, next),
    ],
    done: () => signalArrives(app) && app.status.stream.board?.is_wired !== false,
    summary: () => app.status.stream?.name ?? "Not chosen",
    leave() {
      left = true;
      clearTimeout(timer);
    },
  };
}
