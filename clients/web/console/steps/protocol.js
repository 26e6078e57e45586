import { api, forPerson, save } from "../../lib/api.js";
import {
  button,
  choice,
  clearFailure,
  fail,
  field,
  h,
  more,
  notice,
  setText,
  show,
  tick,
  whenChanged,
} from "../../lib/dom.js";
import { basisWords, count, inMicrovolts, protocolName } from "../../lib/names.js";
import { Selector } from "../selector.js";
import { sessionRuns } from "../session.js";
import { libraryPanel } from "./library.js";
import { kindOf, protocolNumbers } from "./protocol-numbers.js";
import { fitted } from "./rule-site.js";
import { rulesEditor } from "./rules.js";

const METHODS = {
  guided: ["Guided", "Finds what stands out in this person, and rewards moving it back."],
  rules: ["Reward and inhibit", "Every rule must hold."],
  "z-tune": ["Z-Tune", "Enough scores are inside, and the others are improving."],
  percent: ["Percent", "Enough scores are inside."],
  "all-or-none": ["All or none", "Every score is inside."],
};
const FIRST_RULES = "smr-with-inhibits";
const NO_SCORES =
  "No scores selected. Choose a site, a band and a measure. Connections need two sites, and ratios two main bands.";

export async function protocolStep(app, setup) {
  const presets = await api.get("/protocols");
  // `draft` holds the fields that have no control. Nothing reaches the server until it is applied.
  let [draft, edited, asked] = [null, false, 0];
  const changed = () => (edit(), preview(false));

  const numbers = protocolNumbers(edit, () => preview(false));
  const rules = rulesEditor(app, changed);
  const method = choice(
    Object.entries(METHODS).map(([name, [label]]) => [name, label]),
    null,
    (chosen) => {
      if (kindOf(chosen) !== kindOf(draft.method)) {
        numbers.load({ method: chosen });
        if (chosen === "rules" && rules.isEmpty()) rules.load(fitted(presets[FIRST_RULES], rules.sites()));
        draft = {};
      }
      draft = { ...draft, method: chosen };
      edit();
      preview(true);
    },
  );
  const steady = h("input", { type: "checkbox", onchange: edit });
  const steadyLabel = tick("Steady the reward, and let the level use its whole range", steady);
  const patterns = h("textarea", {
    rows: 3,
    spellcheck: "false",
    value: "abs_power/*",
    onchange: () => (edit(), preview(true)),
  });
  const patternsField = field(
    "Scores, one pattern a line",
    patterns,
    "For example abs_power/theta/* or coherence/*/C3-C4.",
  );
  const selector = new Selector(app.options.sites, (select) => {
    patterns.value = select.join("\n");
    changed();
  });
  const loadPreset = (name) => load(fitted({ ...presets[name], version: 2 }, rules.sites()), true);
  const preset = choice(
    [["", "Custom"], ...Object.keys(presets).map((name) => [name, protocolName(name)])],
    "",
    (name) => name && loadPreset(name),
  );
  const library = await libraryPanel(written, (protocol) => load(protocol, true));
  const [about, explanation, tally] = [h("span"), h("span"), h("div", { class: "stack", role: "status" })];

  function describe() {
    const kind = kindOf(draft.method);
    preset.value = draft.name in presets ? draft.name : "";
    library.showChosen(draft.name);
    setText(about, draft.description);
    setText(explanation, METHODS[draft.method][1]);
    steadyLabel.hidden = kind !== "limits";
    selector.element.hidden = patternsField.hidden = kind === "rules";
    rules.element.hidden = kind !== "rules";
    (kind === "rules" ? rules.element : selector.aside).append(tally);
    setup.refresh();
  }

  /** The protocol as the page has it. It throws if something must be filled in first. */
  function written() {
    const version = steady.checked || kindOf(draft.method) !== "limits" ? 2 : 1;
    if (draft.method === "rules") return { ...draft, ...numbers.written(), version, ...rules.written() };
    const select = patterns.value
      .split("\n")
      .map((line) => line.trim())
      .filter(Boolean);
    if (!select.length) throw new Error(NO_SCORES);
    return { ...draft, ...numbers.written(), version, select };
  }

  function edit() {
    draft = { ...draft, name: "custom", description: "" };
    edited = true;
    clearFailure();
    describe();
  }

  async function preview(pressToggles) {
    const mine = ++asked;
    try {
      const { ids, bands, warnings } = await api.post("/protocol/preview", written());
      if (mine !== asked) return;
      if (draft.method === "rules") rules.describe(bands);
      else if (pressToggles) selector.setScores(ids);
      const selected = h("strong", null, `${count(ids.length, "score")} selected.`);
      show(
        tally,
        notice("info", selected, " An artifact at any of their sites pauses the reward."),
        [...warnings, basisWords(ids, app.hello)].map((warning) => warning && notice("warn", warning)),
      );
    } catch (error) {
      if (mine === asked) show(tally, notice("warn", error.message));
    }
  }

  function load(protocol, unapplied) {
    [draft, edited] = [protocol, unapplied];
    numbers.load(protocol);
    method.value = protocol.method;
    if (protocol.rule) rules.load(protocol);
    else patterns.value = protocol.select.join("\n");
    steady.checked = protocol.version > 1;
    describe();
    preview(true);
  }

  const isChosen = () => app.status.person?.protocol_chosen ?? true;

  async function apply() {
    await api.put(forPerson("/protocol", setup.person?.id), edited ? written() : app.hello.protocol);
    edited = false;
  }

  const file = h("input", {
    type: "file",
    accept: ".toml",
    onchange: async () => {
      await api
        .put(forPerson("/protocol.toml", setup.person?.id), file.files[0])
        .then((protocol) => load(protocol, false), fail);
      file.value = "";
    },
  });
  const download = button("Use and save as a file", async () => {
    await apply();
    save(await api.blob("/protocol.toml"), "protocol.toml");
  });
  const use = button(
    "Use this protocol",
    async () => {
      if (edited || !(isChosen() || sessionRuns(app.status))) await apply();
      if (sessionRuns(app.status) || app.params.get("step") === "protocol") location.hash = "#/live";
      else setup.open("start");
    },
    "primary",
  );

  /** Without norms only amplitudes can be trained: as this person last did, or else by the usual rules. */
  async function offerAmplitudes(personId) {
    const sessions = await api.get(`/sessions?person_id=${personId}`);
    const last = sessions.find((one) => one.rules.length && one.rules.every(({ unit }) => unit === "uV"));
    const events = last ? (await api.get(`/sessions/${encodeURIComponent(last.id)}`)).events : [];
    const own = events.findLast(({ protocol }) => protocol?.rule)?.protocol;
    // The protocol in force was chosen for this person, or for everyone. The feed may still have the last person's.
    const protocol = await api.get("/protocol");
    const chosen = inMicrovolts(protocol) && protocol;
    load(fitted(own || chosen || presets[FIRST_RULES], rules.sites()), true);
  }

  const follow = whenChanged((protocol, channels) => {
    selector.setChannels(channels, app.status.stream?.channels);
    if (edited) preview(false);
    else load(protocol, false);
  });
  selector.aside.append(numbers.usual);
  app.watch(() =>
    follow(app.hello.protocol, app.hello.channels, app.hello.norms?.coverage, app.status.stream?.channels),
  );

  return {
    element: [
      h("h1", null, "What is rewarded?"),
      h(
        "div",
        { class: "columns" },
        field("Start from a preset", preset, about),
        library.element,
        field("Method", method, explanation),
      ),
      selector.element,
      rules.element,
      more(
        "More settings",
        numbers.further,
        steadyLabel,
        patternsField,
        h("div", { class: "row" }, field("Use a protocol file", file), download),
      ),
      h("div", { class: "actions row" }, use, library.add),
    ],
    offerAmplitudes,
    dropEdits: () => load(app.hello.protocol, false),
    done: () => !edited && isChosen() && app.hello.protocol_ids.length > 0,
    edited: () => edited,
    summary: () =>
      edited
        ? "Changes not yet used"
        : `${isChosen() ? "" : "Not chosen. Default: "}${protocolName(app.hello.protocol.name)}`,
  };
}
