import { EARS, SITES, hasPosition } from "../../draw/head.js";
import { api } from "../../lib/api.js";
import {
  button,
  choice,
  clearFailure,
  fail,
  field,
  h,
  more,
  notice,
  numberInput,
  readNumber,
  show,
  whenChanged,
} from "../../lib/dom.js";
import { count } from "../../lib/names.js";
import { signalArrives } from "../eeg.js";
import { referenceChoice } from "../reference.js";
import { sessionRuns } from "../session.js";

const LOOK_EVERY_MS = 2000;

/** Lets the user say which electrode each column holds, and correct the rate and unit. */
function channelForm(app, found, given, leftOut) {
  const { sites, devices, units } = app.options;
  const names = [...sites, ...EARS, ...SITES];
  const own = Array.from({ length: found.channel_count }, (_, column) => {
    const label = found.labels[column];
    return label && !leftOut.includes(label) ? label : "-";
  });
  const columns = (given.channels?.length === own.length ? given.channels : own).map((name) => {
    const known = new Set([...names, ...Object.values(devices).flat(), name]);
    known.delete("-");
    return choice(
      [["-", "Not used"], ...[...known].map((site) => [site, site])],
      name,
      () => (device.value = ""),
    );
  });
  const fitting = Object.keys(devices).filter((name) => devices[name].length <= found.channel_count);
  const fillIn = (name) => columns.forEach((column, i) => (column.value = devices[name]?.[i] ?? "-"));
  const device = choice([["", "Choose…"], ...fitting.map((name) => [name, name])], "", fillIn);
  if (fitting.includes(given.channels?.[0])) fillIn((device.value = given.channels[0]));
  const scale = numberInput(given.scale, { min: 0, placeholder: "Only for raw counts" });
  const rate = numberInput(given.rate_hz, { min: 1, placeholder: "As the stream says" });
  const unit = choice(
    [["", "Work it out"], ...units.map((name) => [name, name.replace("u", "µ")])],
    given.unit ?? "",
  );
  const apply = () => {
    const chosen = columns.map((column) => column.value);
    // A device goes by its name, which also tells the server its reference.
    const channels = device.value ? [device.value] : chosen.join() === own.join() ? null : chosen;
    const corrections = { rate_hz: readNumber(rate), unit: unit.value || null, scale: readNumber(scale) };
    return api.put("/stream", { ...given, name: found.name, channels, ...corrections });
  };
  return [
    h("p", { class: "muted" }, "Say which electrode each channel carries."),
    h(
      "div",
      { class: "fields" },
      field("Fill in from a device", device),
      field("Samples a second", rate),
      field("Unit", unit),
      field("µV a count", scale),
    ),
    h(
      "div",
      { class: "fields column-names" },
      columns.map((column, i) => field(`Channel ${i + 1}`, column)),
    ),
    h("div", null, button("Apply channels", apply)),
  ];
}

function describe({ channels, rate_hz, unit_note, reference, reference_note, left_out }) {
  const against = reference === "unknown" ? "not stated" : `${reference}, ${reference_note}`;
  const facts = `${count(channels.length, "EEG channel")} at ${rate_hz} Hz. Reference: ${against}.`;
  return `Receiving ${facts} Unit: ${unit_note}. ${left_out.length ? `Left out: ${left_out.join(", ")}.` : ""}`;
}

export function amplifierStep(app, setup) {
  const [list, report, naming] = [h("div", { class: "stack" }), h("div"), h("div")];
  const referencing = h("div", { class: "fields" });
  const next = button("Check the signal", () => setup.open("signal"), "primary");
  /** @type {{name: string}[] | null} */
  let streams = null;
  let [trouble, timer, left] = [null, 0, false];

  const showList = whenChanged((streams, trouble) => {
    if (trouble) return show(list, notice("error", trouble));
    if (!streams) return show(list, h("p", { class: "muted" }, "Looking for amplifiers…"));
    const help =
      "No amplifier is sending yet. Switch it on and start its Lab Streaming Layer (LSL) program; it then " +
      "appears here by itself. If it does not, check that the firewall lets that program and zserver through.";
    show(
      list,
      !streams.length && notice("info", help),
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
    showList(streams, trouble);
    for (const pick of list.querySelectorAll("button")) {
      pick.ariaPressed = String(pick.value === stream?.name);
      pick.disabled = sessionRuns(app.status);
    }
    // One search that misses the stream must not wipe a half-filled form.
    chosen =
      streams?.find(({ name }) => name === stream?.name) ?? (chosen?.name === stream?.name ? chosen : null);
    showReport(signalArrives(app) && describe(stream));
    showNaming(chosen, stream?.options, stream?.left_out);
    showReference(stream?.name, stream?.options, sessionRuns(app.status));
    const unnamed = stream?.state === "live" && !stream.channels.some(hasPosition);
    offerNaming(chosen && (stream.state === "refused" || unnamed) && chosen.name);
    next.disabled = !signalArrives(app);
  }

  async function look() {
    if (app.connected && (!streams || list.offsetParent)) {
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
      report,
      referencing,
      naming,
      h("div", { class: "actions" }, next),
    ],
    done: () => signalArrives(app),
    summary: () => app.status.stream?.name ?? "Not chosen",
    leave() {
      left = true;
      clearTimeout(timer);
    },
  };
}
