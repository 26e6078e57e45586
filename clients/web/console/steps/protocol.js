import { api, save } from "../../lib/api.js";
import {
  button,
  choice,
  fail,
  field,
  h,
  more,
  notice,
  numberInput,
  readNumber,
  setText,
  show,
  whenChanged,
} from "../../lib/dom.js";
import { count, protocolName } from "../../lib/names.js";
import { Selector } from "../selector.js";
import { sessionRuns } from "../session.js";

const METHODS = {
  "z-tune": ["Z-Tune", "Enough scores are inside, and the others are improving."],
  percent: ["Percent", "Enough scores are inside."],
  "all-or-none": ["All or none", "Every score is inside."],
};
const TOO_MANY_FOR_Z_TUNE = 1000;
// Each protocol field's label and, where it may be left blank, what that means.
const USUAL = { threshold: ["Threshold (± Z)"], percent: ["Scores needed inside (%)"] };
const FURTHER = {
  window: ["Averaging window (s)"],
  target: ["Target Z"],
  upper: ["Upper limit (Z)", "Target + threshold"],
  lower: ["Lower limit (Z)", "Target − threshold"],
  sustain: ["Hold before a reward (s)"],
  refractory: ["Wait after a reward (s)"],
  points_per_second: ["Points a second"],
  reward_rate: ["Automatic reward rate (%)", "Fixed threshold"],
};

export async function protocolStep(app, setup) {
  const presets = await api.get("/protocols");
  // `draft` holds the fields that have no control. Nothing reaches the server until it is applied.
  let [draft, edited, asked] = [null, false, 0];

  const inputs = Object.fromEntries(
    Object.entries({ ...USUAL, ...FURTHER }).map(([name, [, blank]]) => {
      return [name, numberInput(null, { placeholder: blank, required: !blank, oninput: edit })];
    }),
  );
  const fieldsOf = (labels) => Object.entries(labels).map(([name, [label]]) => field(label, inputs[name]));
  const rule = h("span");
  const method = choice(
    Object.entries(METHODS).map(([name, [label]]) => [name, label]),
    null,
    () => {
      edit();
      countScores(false);
    },
  );
  const patterns = h("textarea", {
    rows: 3,
    spellcheck: "false",
    onchange: () => {
      edit();
      countScores(true);
    },
  });
  const selector = new Selector(app.options.sites, (select) => {
    patterns.value = select.join("\n");
    edit();
    countScores(false);
  });
  const preset = choice(
    [["", "Custom"], ...Object.keys(presets).map((name) => [name, protocolName(name)])],
    "",
    (name) => {
      if (name) load(presets[name], true);
    },
  );
  const [about, tally] = [h("span"), h("div", { role: "status" })];
  const select = () =>
    patterns.value
      .split("\n")
      .map((line) => line.trim())
      .filter(Boolean);

  function describe() {
    preset.value = draft.name in presets ? draft.name : "";
    setText(about, draft.description);
    setText(rule, METHODS[method.value][1]);
    setup.refresh();
  }

  function edit() {
    draft = { ...draft, name: "custom", description: "" };
    edited = true;
    describe();
  }

  async function countScores(pressToggles) {
    const mine = ++asked;
    const nothing =
      "No scores selected. Choose a site, a band and a measure. Connections need two sites, and ratios two main bands.";
    try {
      if (!select().length) throw new Error(nothing);
      const { ids } = await api.post("/selection", { select: select() });
      if (mine !== asked) return;
      if (pressToggles) selector.setScores(ids);
      show(
        tally,
        notice(
          "info",
          h("strong", null, `${count(ids.length, "score")} selected.`),
          " An artifact at any of their sites pauses the reward.",
        ),
        method.value === "z-tune" &&
          ids.length > TOO_MANY_FOR_Z_TUNE &&
          notice("warn", "Among so many scores some outlier is nearly always rising, so Z-Tune seldom rewards. Choose Percent."),
      );
    } catch (error) {
      if (mine === asked) show(tally, notice("warn", error.message));
    }
  }

  function load(protocol, unapplied) {
    [draft, edited] = [protocol, unapplied];
    for (const [name, input] of Object.entries(inputs)) input.value = protocol[name] ?? "";
    method.value = protocol.method;
    patterns.value = protocol.select.join("\n");
    describe();
    countScores(true);
  }

  async function apply() {
    if (!select().length) throw new Error("Select at least one score.");
    const numbers = Object.entries(inputs).map(([name, input]) => [name, readNumber(input)]);
    await api.put("/protocol", {
      ...draft,
      ...Object.fromEntries(numbers),
      method: method.value,
      select: select(),
    });
    edited = false;
  }

  const file = h("input", {
    type: "file",
    accept: ".toml",
    onchange: async () => {
      await api.put("/protocol.toml", file.files[0]).then((protocol) => load(protocol, false), fail);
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
      if (edited) await apply();
      if (sessionRuns(app.status) || app.params.get("step") === "protocol") location.hash = "#/live";
      else setup.open("start");
    },
    "primary",
  );

  const follow = whenChanged((protocol, channels) => {
    selector.setChannels(channels);
    if (edited) countScores(false);
    else load(protocol, false);
  });
  app.watch(() => follow(app.hello.protocol, app.hello.channels));
  selector.aside.append(tally, h("div", { class: "fields" }, field("Rule", method, rule), fieldsOf(USUAL)));

  return {
    element: [
      h("h1", null, "What is rewarded?"),
      field("Start from a preset", preset, about),
      selector.element,
      more(
        "More settings",
        h("div", { class: "fields" }, fieldsOf(FURTHER)),
        field("Scores, one pattern a line", patterns, "For example abs_power/theta/* or coherence/*/C3-C4."),
        h("div", { class: "row" }, field("Use a protocol file", file), download),
      ),
      h("div", { class: "actions" }, use),
    ],
    done: () => !edited && app.hello.protocol_ids.length > 0,
    edited: () => edited,
    summary: () => (edited ? "Changes not yet used" : protocolName(app.hello.protocol.name)),
  };
}
