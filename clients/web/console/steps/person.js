import { api } from "../../lib/api.js";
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
import { capital } from "../../lib/names.js";
import { prepareDisplay } from "../display-picker.js";
import { editPerson } from "../person-form.js";
import { sessionRuns } from "../session.js";
import { baselineRecorder } from "./baseline.js";

const named = (names) => names.map((name) => [name, capital(name)]);

const ARTIFACTS = [
  ["correct", "Remove them"],
  ["withhold", "Pause for them"],
  ["fixed", "Fixed limits, for test signals"],
];

const ageOf = (born) => new Date().getFullYear() - born;

export async function personStep(app, setup) {
  const amplifiers = await api.get("/amplifiers");
  const used = app.status.scoring ?? {};
  const controls = {
    age: numberInput(used.age, { min: 0, max: 120, oninput: update }),
    eyes: choice([["", "Choose…"], ...named(app.options.eyes)], used.eyes ?? ""),
    norms: choice([], ""),
    montage: choice([["", "As the norms have it"], ...named(app.options.montages)], used.montage ?? ""),
    filter: choice(named(app.options.filters), used.filter),
    amplifier: choice([["", "None"], ...amplifiers.map(({ name }) => [name, name])], used.amplifier ?? ""),
    artifacts: choice(ARTIFACTS, used.artifacts ?? "correct"),
    extrapolate: h("input", { type: "checkbox", checked: used.extrapolate }),
  };
  const settings = () => ({
    ...Object.fromEntries(Object.entries(controls).map(([name, control]) => [name, control.value || null])),
    age: controls.age.value === "" ? null : controls.age.valueAsNumber,
    extrapolate: controls.extrapolate.checked,
  });
  const applied = () =>
    Object.entries(settings()).every(([name, value]) => app.status.scoring?.[name] === value);

  let tables = await api.get("/norms");
  // A table named on the command line is not in the data folder.
  if (used.norms && !tables.some(({ name }) => name === used.norms)) tables.push({ name: used.norms });
  function listNorms(chosen) {
    const own = tables.filter(({ person_id }) => person_id == null || person_id === setup.person?.id);
    const options = [["", "People of this age"], ...own.map(({ name }) => [name, name])];
    setOptions(controls.norms, options, own.some(({ name }) => name === chosen) ? chosen : "");
  }

  let people = [];
  const person = choice([], "", choose);
  function choose(id) {
    setup.person = people.find((one) => String(one.id) === id) ?? null;
    // The last person's age or baseline must never be carried over to the next.
    controls.age.value = setup.person?.birth_year ? ageOf(setup.person.birth_year) : "";
    listNorms(null);
    prepareDisplay(setup.person);
  }
  async function listPeople(id) {
    people = await api.get("/people");
    setup.person = people.find((one) => String(one.id) === id) ?? null;
    const options = people.map((one) => [
      one.id,
      one.birth_year ? `${one.name} (${one.birth_year})` : one.name,
    ]);
    setOptions(person, [["", "Choose…"], ...options], setup.person ? id : "");
  }
  const add = button("New person", () =>
    editPerson(null, async ({ id }) => {
      await listPeople(String(id));
      choose(String(id));
      update();
    }),
  );

  const coverage = h("div");
  const showCoverage = whenChanged((norms, misfit) => {
    const kind = ["measured", "baseline"].includes(norms?.coverage.status) ? "info" : "warn";
    show(coverage, misfit ? notice("error", misfit) : norms && notice(kind, norms.coverage.text));
  });
  const doubt = h("div");
  const showDoubt = whenChanged((born, age) => {
    const misfit = born && age != null && Math.abs(ageOf(born) - age) > 1;
    show(
      doubt,
      misfit && notice("warn", `Someone born in ${born} is about ${ageOf(born)}, not ${age}. Check the age.`),
    );
  });
  const apply = button(
    "Use these norms",
    async () => {
      const { eyes, norms } = settings();
      if (!norms && (readNumber(controls.age) == null || !eyes))
        throw new Error("Give the age, and whether the eyes are closed or open.");
      await api.put("/scoring", settings()).catch((error) => {
        if (error.code !== "age-not-covered") throw error;
        throw new Error(
          "These norms do not cover this age. Train without norms, or record a personal baseline. For ages 5 to 15, see also More settings.",
        );
      });
    },
    "primary",
  );
  // It is chosen for each person anew, since the last one's thresholds in µV would not fit the next.
  const withoutNorms = () =>
    !app.status.scoring &&
    (sessionStorage.getItem("without-norms") === person.value || sessionRuns(app.status));
  const useNone = button("Train without norms", async () => {
    if (!setup.person) throw new Error("Choose the person first.");
    await api.delete("/scoring");
    for (const key of ["person", "without-norms"]) sessionStorage.setItem(key, person.value);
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
    showDoubt(setup.person?.birth_year, settings().age);
    // Only the person whom the running norms are for is remembered, or they would pass for another's.
    if (ready) sessionStorage.setItem("person", person.value);
    [apply.hidden, next.hidden] = [ready, !ready];
    if (ready && hadFocus) next.focus();
    person.disabled = add.disabled = useNone.disabled = sessionRuns(app.status);
    setup.refresh();
  }

  await listPeople(
    sessionRuns(app.status) ? String(app.status.session.person_id) : sessionStorage.getItem("person"),
  );
  listNorms(used.norms);
  if (setup.person && !app.status.scoring) choose(person.value);
  app.watch(update);
  const recorder = baselineRecorder(app, setup, settings, async (name) => {
    tables = await api.get("/norms");
    listNorms(name);
    await api.put("/scoring", settings());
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
      h("div", { class: "row" }, field("Person", person), add),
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
    done: () => Boolean(setup.person) && (applied() || withoutNorms()),
    summary() {
      const { age, eyes, norms } = settings();
      const against =
        app.hello.norms?.coverage.status === "none"
          ? "no norms"
          : norms
            ? "own norms"
            : `${age} years, eyes ${eyes}`;
      if (!setup.person) return "Not chosen";
      return `${setup.person.name}, ${applied() ? against : withoutNorms() ? "no norms" : "norms not set"}`;
    },
  };
}
