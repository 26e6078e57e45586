// Saying which electrode each of an amplifier's channels carries.

import { EARS, SITES } from "../../draw/head.js";
import { api } from "../../lib/api.js";
import { button, choice, field, h, numberInput, readNumber } from "../../lib/dom.js";

/**
 * A list of sites for each channel, and one of devices that fills them all in.
 * @param {import("../types.js").App} app @param {string[]} chosen "-" for a channel that is not used.
 * @param {(deviceChannels: number) => boolean} fits
 */
export function siteLists(app, chosen, fits) {
  const { sites, devices } = app.options;
  const names = [...sites, ...EARS, ...SITES, ...Object.values(devices).flat()];
  const columns = chosen.map((name) => {
    const known = new Set([...names, name]);
    known.delete("-");
    return choice(
      [["-", "Not used"], ...[...known].map((site) => [site, site])],
      name,
      () => (device.value = ""),
    );
  });
  const fitting = Object.keys(devices).filter((name) => fits(devices[name].length));
  const fillIn = (/** @type {string} */ name) => {
    device.value = fitting.includes(name) ? name : "";
    columns.forEach((column, i) => (column.value = devices[device.value]?.[i] ?? "-"));
  };
  const device = choice([["", "Choose…"], ...fitting.map((name) => [name, name])], "", fillIn);
  return {
    element: h(
      "div",
      { class: "fields column-names" },
      columns.map((column, i) => field(`Channel ${i + 1}`, column)),
    ),
    deviceField: fitting.length > 0 && field("Fill in from a device", device),
    /** Does nothing unless it is a device that fits. */
    takeDevice: (/** @type {string} */ name) => fitting.includes(name) && fillIn(name),
    device: () => device.value,
    names: () => columns.map((column) => column.value),
  };
}

/** For an LSL stream. It also corrects the rate and unit. */
export function channelForm(app, found, given, leftOut) {
  const own = Array.from({ length: found.channel_count }, (_, column) => {
    const label = found.labels[column];
    return label && !leftOut.includes(label) ? label : "-";
  });
  const chosen = given.channels?.length === own.length ? given.channels : own;
  const lists = siteLists(app, chosen, (count) => count <= found.channel_count);
  lists.takeDevice(given.channels?.[0]);
  const scale = numberInput(given.scale, { min: 0, placeholder: "Only for raw counts" });
  const rate = numberInput(given.rate_hz, { min: 1, placeholder: "As the stream says" });
  const unit = choice(
    [["", "Work it out"], ...app.options.units.map((name) => [name, name.replace("u", "µ")])],
    given.unit ?? "",
  );
  const apply = () => {
    const names = lists.names();
    // A device goes by its name, which also tells the server its reference.
    const channels = lists.device() ? [lists.device()] : names.join() === own.join() ? null : names;
    const corrections = { rate_hz: readNumber(rate), unit: unit.value || null, scale: readNumber(scale) };
    return api.put("/stream", { ...given, name: found.name, channels, ...corrections });
  };
  return [
    h("p", { class: "muted" }, "Say which electrode each channel carries."),
    h(
      "div",
      { class: "fields" },
      lists.deviceField,
      field("Samples a second", rate),
      field("Unit", unit),
      field("µV a count", scale),
    ),
    lists.element,
    h("div", null, button("Apply channels", apply)),
  ];
}
