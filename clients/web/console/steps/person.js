import { api, forPerson } from "../../lib/api.js";
import {
  button,
  choice,
  field,
  h,
  more,
  notice,
  numberInput,
  readNumber,
  setOptions,
  show,
  tick,
  whenChanged,
} from "../../lib/dom.js";
import { ageDoubt, ageOf, capital, inMicrovolts } from "../../lib/names.js";
import { sessionRuns } from "../session.js";
import { baselineRecorder } from "./baseline.js";
import { personChooser } from "./person-chooser.js";

const named = (names) => names.map((name) => [name, capital(name)]);

const ARTIFACTS = [
  ["correct", "Remove them"],
  ["withhold", "Pause for them"],
  ["fixed", "Fixed limits, for test signals"],
];

export async function personStep(app, setup) {
  const amplifiers = await api.get("/amplifiers");
  const controls = {
    age: numberInput(null, { min: 0, max: 120, oninput: update }),
    eyes: choice([["", "Choose…"], ...named(app.options.eyes)], ""),
    norms: choice([], ""),
    montage: choice([["", "As the norms have it"], ...named(app.options.montages)], ""),
    filter: choice(named(app.options.filters)),
    amplifier: choice([["", "None"], ...amplifiers.map(({ name }) => [name, name])], ""),
    artifacts: choice(ARTIFACTS),
    extrapolate: h("input", { type: "checkbox" }),
  };
  const settings = () => ({
    ...Object.fromEntries(Object.entries(controls).map(([name, control]) => [name, control.value || null])),
    age: controls.age.value === "" ? null : controls.age.valueAsNumber,
    extrapolate: controls.extrapolate.checked,
  });
  const isChosen = () => app.status.person?.id === setup.person?.id;
  const applied = () =>
    isChosen() && Object.entries(settings()).every(([name, value]) => app.status.scoring?.[name] === value);

  let tables = await api.get("/norms");
  function listNorms(chosen) {
    // A table named on the command line is not in the data folder.
    const unlisted = chosen && !tables.some(({ name }) => name === chosen) ? [{ name: chosen }] : [];
    const own = [...tables, ...unlisted].filter(
      ({ person_id }) => person_id == null || person_id === setup.person?.id,
    );
    const options = [["", "People of this age"], ...own.map(({ name }) => [name, name])];
    setOptions(controls.norms, options, own.some(({ name }) => name === chosen) ? chosen : "");
  }

  const ownAge = () => setup.person?.birth_year && ageOf(setup.person.birth_year);
  function showSettings(used) {
    controls.age.value = used.age ?? "";
    for (const name of ["eyes", "montage", "amplifier"]) controls[name].value = used[name] ?? "";
    controls.filter.value = used.filter ?? app.options.filters[0];
    controls.artifacts.value = used.artifacts ?? "correct";
    controls.extrapolate.checked = Boolean(used.extrapolate);
    listNorms(used.norms);
  }

  let skipsNorms = false;
  const chooser = await personChooser(app, setup, (hadPerson) => {
    // Of settings that were for nobody, the age is still asked for. Of another person's, only the equipment stays.
    const { filter, amplifier, ...others } = settings();
    showSettings({ filter, amplifier, ...(hadPerson ? {} : { ...others, norms: null }), age: ownAge() });
    skipsNorms = false;
    if (hadPerson) setup.steps.protocol.dropEdits();
    setup.steps.start.takeUp(setup.person).catch(app.fail);
    update();
  });

  const coverage = h("div");
  const showCoverage = whenChanged((norms, misfit) => {
    const kind = ["measured", "baseline"].includes(norms?.coverage.status) ? "info" : "warn";
    show(coverage, misfit ? notice("error", misfit) : norms && notice(kind, norms.coverage.text));
  });
  const doubt = h("div");
  const doubtful = () => ageDoubt(setup.person?.birth_year, settings().age);
  const showDoubt = whenChanged((text) => show(doubt, text && notice("warn", text)));
  const apply = button(
    "Use these norms",
    async () => {
      const { eyes, norms } = settings();
      if (!norms && (readNumber(controls.age) == null || !eyes))
        throw new Error("Give the age, and whether the eyes are closed or open.");
      await api.put(forPerson("/scoring", setup.person?.id), settings()).catch((error) => {
        if (error.code !== "age-not-covered") throw error;
        throw new Error(
          "These norms do not cover this age. Train without norms, or record a personal baseline. For ages 5 to 15, see also More settings.",
        );
      });
    },
    "primary",
  );
  const withoutNorms = () =>
    isChosen() &&
    !app.status.scoring &&
    (skipsNorms ||
      sessionRuns(app.status) ||
      (app.status.person?.protocol_chosen && inMicrovolts(app.hello.protocol)));
  const useNone = button("Train without norms", async () => {
    if (!setup.person) throw new Error("Choose the person first.");
    await setup.choosing;
    await api.delete("/scoring");
    skipsNorms = true;
    await setup.steps.protocol.offerAmplitudes(setup.person.id);
    setup.open("protocol");
  });
  const next = button("Choose the protocol", () => setup.open("protocol"), "primary");
  function update() {
    const [ready, hadFocus] = [applied(), document.activeElement === apply];
    showCoverage(
      (ready && app.hello.norms) || null,
      ready && app.status.state === "no-norms" && app.status.message,
    );
    showDoubt(doubtful());
    [apply.hidden, next.hidden] = [ready, !ready];
    if (ready && hadFocus) next.focus();
    useNone.disabled = sessionRuns(app.status);
    setup.refresh();
  }

  showSettings(app.status.scoring ?? { age: ownAge() });
  app.watch(update);
  const recorder = baselineRecorder(app, setup, settings, async (name) => {
    tables = await api.get("/norms");
    listNorms(name);
    await api.put(forPerson("/scoring", setup.person?.id), settings());
  });
  const advanced = [
    field("Montage", controls.montage),
    field("Filter", controls.filter),
    field("Blinks", controls.artifacts),
    field("Amplifier profile", controls.amplifier),
  ];
  return {
    element: h(
      "div",
      { class: "stack", onchange: update },
      h("h1", null, "Who is training?"),
      chooser,
      h(
        "div",
        { class: "fields" },
        field("Age in years", controls.age),
        field("Eyes", controls.eyes),
        field("Compare with", controls.norms),
      ),
      doubt,
      coverage,
      recorder,
      more(
        "More settings",
        h("div", { class: "fields" }, advanced),
        tick("Allow ages 5 to 15, for which the norms are not validated", controls.extrapolate),
      ),
      h(
        "div",
        { class: "actions row" },
        apply,
        next,
        useNone,
        h("small", null, "For any age: SMR, alpha and other amplitudes in µV."),
      ),
    ),
    doubtful,
    done: () => Boolean(setup.person) && (applied() || withoutNorms()),
    summary() {
      const { age, eyes, norms } = settings();
      const against =
        app.hello.norms?.coverage.status === "none"
          ? "no norms"
          : norms
            ? "own norms"
            : `${Number(age?.toFixed(1))} years, eyes ${eyes}`;
      if (!setup.person) return "Not chosen";
      return `${setup.person.name}, ${applied() ? against : withoutNorms() ? "no norms" : "norms not set"}`;
    },
  };
}
