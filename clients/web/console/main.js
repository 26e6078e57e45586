// The console's frame: the connection, the notices that every view shares, and the choice of view.

import { Feed } from "../../js/zserver.js";
import { api, forPerson, token } from "../lib/api.js";
import {
  button,
  clearFailure,
  empty,
  fail,
  field,
  h,
  more,
  notice,
  setText,
  show,
  whenChanged,
} from "../lib/dom.js";
import { count } from "../lib/names.js";
import { isUnmatched, unmatchedNotice } from "./gain.js";
import { quit } from "./quit.js";
import { sessionRuns } from "./session.js";
import { shareDisplay } from "./share.js";

const VIEWS = ["setup", "live", "people", "record", "film", "assess", "norms", "doctor"];
const RETRY_MS = 1000;

const byId = (id) => document.getElementById(id);
const main = document.querySelector("main");
const state = { connected: false, hello: null, status: null, options: null };
let [feed, hasPeople] = [null, false];
let view = { listeners: [] };

function removeGain() {
  const { scoring, person } = state.status;
  return api.put(forPerson("/scoring", person?.id), { ...scoring, remove_gain: true });
}

// The gravest come first, and a long list must not push the work off the screen.
const showNotices = whenChanged((parts) => {
  const [first, second, ...rest] = parts.map(([kind, text]) =>
    kind === "unmatched" ? unmatchedNotice(text, "Remove the overall gain", removeGain) : notice(kind, text),
  );
  const open = byId("notices").querySelector("details")?.open;
  show(
    byId("notices"),
    first,
    second,
    rest.length > 0 && Object.assign(more(count(rest.length, "more warning"), rest), { open }),
  );
});

function stillRecording() {
  const isRecording = state.status.assessments.some((one) => one.state === "recording");
  return isRecording
    ? [["info", "An assessment is being recorded. It stops by itself, and is filed under its person."]]
    : [];
}

function showConnection() {
  const { connected, status } = state;
  const stream = status.stream;
  const live = connected && stream?.state === "live";
  const words = {
    live: "",
    searching: "Looking for ",
    connecting: "Connecting to ",
    refused: "Cannot read ",
  };
  setText(
    byId("signal"),
    !connected
      ? "No server"
      : stream
        ? (words[stream.state] ?? "No signal from ") + stream.name
        : "No amplifier",
  );
  byId("signal").classList.toggle("good", live);
  byId("simulated").hidden = !status.simulated;
  if (!connected)
    showNotices([["error", "The server does not answer, so there is no reward. Reconnecting…"]]);
  // Above a past recording, they would seem to be about it.
  else if (!["setup", "live", "record"].includes(view.name) && !sessionRuns(status))
    showNotices(stillRecording());
  else {
    const kind = ["searching", "connecting"].includes(stream?.state) ? "info" : "error";
    const trouble = status.state === "waiting" ? [[kind, status.message]] : [];
    // Set-up shows the protocol's warnings in its own steps.
    const warnings = [...status.warnings, ...(view.name === "live" ? state.hello.protocol_warnings : [])];
    // An assessment has settings of its own, which this would not change.
    const canRemoveGain =
      view.name !== "record" && status.scoring?.remove_gain === false && !state.hello.norms?.baseline;
    const kindOf = (warning) => (canRemoveGain && isUnmatched(warning) ? "unmatched" : "warn");
    showNotices([...trouble, ...warnings.map((warning) => [kindOf(warning), warning])]);
  }
}

function tell(type, message) {
  for (const [wanted, listener] of view.listeners) if (wanted === type) listener(message);
}

function change(fields) {
  Object.assign(state, fields);
  if (!state.hello || !state.status) return;
  showConnection();
  if (view.name) tell("change");
  else route();
}

async function catchUp() {
  const before = state.status;
  const status = await api.get("/status").catch(() => before);
  if (state.status === before) state.status = status;
}

function firstView() {
  const { stream, scoring } = state.status;
  // Told its stream and norms on the command line, the server needs no setting up.
  if (stream && (scoring || state.status.state === "scoring")) return "live";
  return hasPeople ? "people" : "setup";
}

/**
 * Shows the view that the address names. A view is a module whose mount(root, app) may return a clean-up.
 * `app` has the newest `connected`, `hello`, `status` and `options`, and its listeners end with the view.
 */
async function route() {
  let [name, query] = location.hash.slice(2).split("?");
  if (!VIEWS.includes(name)) {
    name = firstView();
    history.replaceState(null, "", `#/${name}`);
  }
  view.leave?.();
  clearFailure();
  feed.subscribe({ select: [], rate: 1 });
  const own = (view = { name, listeners: [] });
  showConnection();
  for (const link of document.querySelectorAll("header nav a")) {
    link.ariaCurrent = link.hash === `#/${name === "record" ? "people" : name}` ? "page" : null;
  }
  const app = Object.assign(Object.create(state), {
    params: new URLSearchParams(query),
    fail,
    on: (type, listener) => own.listeners.push([type, listener]),
    watch(listener) {
      app.on("change", listener);
      listener();
    },
    subscribe: (options) => view === own && feed.subscribe(options),
    ping: (id) => feed.send({ type: "ping", id }),
  });
  const root = h("div");
  show(main, root);
  try {
    // What was pressed to come here may have changed the server, and the feed may not have said so yet.
    const [{ mount }] = await Promise.all([import(`./${name}.js`), catchUp()]);
    if (view !== own) return;
    own.leave = await mount(root, app);
    if (view !== own) own.leave?.();
  } catch (error) {
    show(
      root,
      empty(
        "This view did not open",
        error.message,
        button("Try again", () => location.reload()),
      ),
    );
  }
}

function askForToken(reason) {
  const input = h("input", { type: "password", required: true, autocomplete: "off" });
  const onsubmit = (event) => {
    event.preventDefault();
    location.hash = `token=${encodeURIComponent(input.value.trim())}`;
  };
  const form = h(
    "form",
    { class: "row", onsubmit },
    field("Access token", input),
    h("button", { class: "primary" }, "Open"),
  );
  setText(byId("signal"), "Locked");
  show(main, empty("This console is locked", reason, form));
}

// A WebSocket never says why it was refused, so a plain request goes first.
async function connect() {
  try {
    state.options = await api.get("/options");
    hasPeople = (await api.get("/people")).length > 0;
  } catch (error) {
    if (error.status === 401 || error.status === 403) return askForToken(error.message);
    show(main, empty("No server", error.message));
    return setTimeout(connect, RETRY_MS);
  }
  byId("quit").hidden = false;
  feed = new Feed(location.origin, { token });
  feed.on("hello", (hello) => change({ hello }));
  feed.on("status", (status) => change({ status, connected: true }));
  feed.on("close", () => change({ connected: false }));
  feed.on("error", fail);
  for (const type of ["subscribed", "frame", "traces", "details", "pong"])
    feed.on(type, (message) => tell(type, message));
  addEventListener("hashchange", () => view.name && route());
}

/** The server has gone for good, so nothing may ask it again or draw over the last page. */
function disconnect() {
  view.leave?.();
  view = { listeners: [] };
  feed.close();
}

// The second click of a double click would skip two rounds, undo a pause, or land on the next view's controls.
const isEcho = ({ detail, target }) => detail > 1 && target.closest("button:not(.repeats)");
addEventListener("click", (event) => isEcho(event) && event.stopPropagation(), { capture: true });

byId("share").addEventListener("click", () => shareDisplay(state).catch(fail));
byId("quit").addEventListener("click", () => quit(disconnect).catch(fail));
connect();
