// Headsets and boards that are read directly: which one, on which port, and how it is wired.

import { api } from "../../lib/api.js";
import { button, choice, field, h, notice, setOptions, show, whenChanged } from "../../lib/dom.js";
import { count } from "../../lib/names.js";
import { referenceChoice } from "../reference.js";
import { sessionRuns } from "../session.js";
import { siteLists } from "./channel-names.js";

/** @import {App} from "../types.js" */
/** @typedef {{name: string, title: string, link: string, channel_count: number, built_in_sites: string[], finds_port: boolean, dongle_present: boolean}} Board */
/** @typedef {{name: string, serial_port: ?string, board_id: ?string, reference: ?string, leads: string[], wiring: ?string}} Remembered */
/** @typedef {{brainflow: ?string, boards: Board[], ports: {device: string, description: string}[], remembered: Remembered[]}} Listing */

const NO_BRAINFLOW =
  "OpenBCI, Muse, BrainBit, Unicorn and other headsets can be connected directly once BrainFlow is installed. " +
  "zserver's launcher installs it.";
const ASK_WIRING =
  "The board cannot tell where its leads are on the head. Give each channel's site; zserver remembers the answer.";

/** @param {Board} board @param {Listing} listing @param {string} chosen */
function portOptions(board, { ports }, chosen) {
  const options = ports.map(({ device, description }) => [device, `${device} ${description}`.trim()]);
  if (chosen && !ports.some(({ device }) => device === chosen)) options.push([chosen, chosen]);
  return [["", board.finds_port ? "Find the dongle" : "Choose…"], ...options];
}

/** The server would refuse these too, but in the command line's terms. @param {string[]} sites */
function checkWiring(sites) {
  if (sites.every((site) => site === "-")) throw new Error("Give the site of at least one channel.");
  const second = sites.findIndex((site, i) => site !== "-" && sites.indexOf(site) < i);
  if (second < 0) return;
  const both = `Channels ${sites.indexOf(sites[second]) + 1} and ${second + 1}`;
  throw new Error(`${both} are both at ${sites[second]}. Give one of them another site, or “Not used”.`);
}

/** @param {App} app @param {Board} board @param {Listing} listing @param {() => unknown} done */
function boardForm(app, board, listing, done) {
  const last = listing.remembered.find(({ name }) => name === board.name);
  const port = choice(portOptions(board, listing, last?.serial_port ?? ""), last?.serial_port ?? "");
  const identity = h("input", { value: last?.board_id, maxlength: 200, autocomplete: "off" });
  const reference = referenceChoice(app.options.sites, last?.reference ?? null);
  // Unlike a stream, a board says nothing from which its reference could be worked out.
  reference.options[0].text = "Not stated";
  const leads = last?.leads ?? Array(board.channel_count).fill("-");
  const wiring = board.built_in_sites.length ? null : siteLists(app, leads, (n) => n === board.channel_count);

  async function connect() {
    if (wiring) checkWiring(wiring.names());
    await api.put("/board", {
      name: board.name,
      serial_port: port.value || null,
      board_id: identity.value.trim() || null,
      ...(wiring && { channels: wiring.names(), reference: reference.value || null }),
    });
    await done();
  }
  const forget = () => api.delete(`/boards/${board.name}`).then(done);
  const isWireless = ["bluetooth", "broadcast"].includes(board.link) || /bled$|^ganglion$/.test(board.name);
  const element = [
    h(
      "p",
      { class: "muted" },
      wiring ? ASK_WIRING : `Its electrodes are at ${board.built_in_sites.join(", ")}.`,
    ),
    h(
      "div",
      { class: "fields" },
      board.link === "serial" && field("Serial port", port),
      board.link === "wifi" && field("Name or address", identity, "Its IP address, such as 192.168.4.1."),
      isWireless && field("Name or address", identity, "Needed if another such headset is near."),
      wiring?.deviceField,
      wiring && field("Reference", reference, "Where the reference lead is. Age norms depend on it."),
    ),
    wiring?.element,
    h(
      "div",
      { class: "row" },
      button("Connect", connect, "primary"),
      last && button("Forget this board", forget),
    ),
  ];
  /** A dongle may be plugged in while the form is open. */
  const follow = (/** @type {Listing} */ now) =>
    setOptions(port, portOptions(board, now, port.value), port.value);
  return { element, follow };
}

/** @param {App} app */
export function boardChooser(app) {
  /** @type {Listing | null} */
  let listing = null;
  /** @type {ReturnType<typeof boardForm> | null} */
  let form = null;
  const [picks, formPlace, missing] = [0, 1, 2].map(() => h("div", { class: "stack" }));
  const kind = choice([], "", open);
  const kindField = h("div", { class: "board-kind", hidden: true }, field("Connect a headset directly", kind));
  const element = h("fieldset", { class: "stack" }, picks, kindField, formPlace, missing);

  /** @param {string} name */
  function open(name) {
    const board = listing?.boards.find((one) => one.name === name);
    kind.value = name;
    form = board && listing ? boardForm(app, board, listing, () => (open(""), refresh())) : null;
    show(formPlace, form?.element);
  }

  /** One press connects a board that is known. Of one that is new, the wiring is asked first. */
  const showPicks = whenChanged((/** @type {Board[]} */ boards, /** @type {Remembered[]} */ remembered) => {
    const buttons = boards.map(({ name, title, link, channel_count, dongle_present }) => {
      const wiring = remembered.find((one) => one.name === name)?.wiring;
      const connect = () =>
        name !== app.status.stream?.board?.name && api.put("/board", { name }).then(refresh);
      const pick = (/** @type {string} */ about, /** @type {() => unknown} */ action) =>
        Object.assign(button([title, h("small", null, about)], action, "pick"), { value: name });
      if (link === "simulated") return pick("Simulated waves, to try zserver without hardware", connect);
      if (wiring) return pick(`Wired as last time: ${wiring}`, connect);
      const isLikely = dongle_present && name.startsWith("cyton");
      return (
        isLikely && pick(`${count(channel_count, "channel")} · a dongle is plugged in`, () => open(name))
      );
    });
    show(picks, buttons);
  });
  const askWiring = whenChanged((name) => name && open(name));

  function update() {
    const present = app.status.stream?.board;
    element.disabled = sessionRuns(app.status);
    if (!listing?.brainflow) return;
    showPicks(listing.boards, listing.remembered);
    for (const pick of picks.querySelectorAll("button"))
      pick.ariaPressed = String(pick.value === present?.name);
    askWiring(present && !present.is_wired && present.name);
  }

  async function refresh() {
    // Without an answer, the list stays as it is. The page says elsewhere that the server is away.
    listing = await api.get("/boards").catch(() => listing);
    if (!listing) return;
    const real = listing.boards.filter(({ link }) => link !== "simulated");
    setOptions(kind, [["", "Choose…"], ...real.map(({ name, title }) => [name, title])], kind.value);
    kindField.hidden = !listing.brainflow;
    show(missing, !listing.brainflow && notice("info", NO_BRAINFLOW));
    form?.follow(listing);
    update();
  }
  app.watch(update);
  return { element, refresh };
}
