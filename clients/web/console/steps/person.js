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
  show,
  tick,
  whenChanged,
} from "../../lib/dom.js";
import { ageDoubt, ageOf, capital, inMicrovolts } from "../../lib/names.js";
import { gainTick } from "../gain.js";
import { lastScoring, normsChoice } from "../norms-choice.js";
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
    montage: choice([["", "As the norms have it"], ...named(app.options.montages)], ""),
    filter: choice(named(app.options.filters)),
    amplifier: choice([["", "None"], ...amplifiers.map(({ name }) => [name, name])], ""),
    artifacts: choice(ARTIFACTS),
    extrapolate: h("input", { type: "checkbox" }),
    remove_gain: h("input", { type: "checkbox" }),
  };
  const besideNorms = () => ({
    ...Object.fromEntries(Object.entries(controls).map(([name, control]) => [name, control.value || null])),
    age: controls.age.value === "" ? null : controls.age.valueAsNumber,
    extrapolate: controls.extrapolate.checked,
    remove_gain: controls.remove_gain.checked,
  });
  const norms = await normsChoice({
    kind: "instantaneous",
    settings: besideNorms,
    owner: () => setup.person?.id,
    channels: () => app.status.stream?.channels,
    changed: update,
    accepted: applySettings,
  });
  const settings = () => ({ ...besideNorms(), norms: norms.name() });
  const isChosen = () => app.status.person?.id === setup.person?.id;
  const applied = () =>
    isChosen() && Object.entries(settings()).every(([name, value]) => app.status.scoring?.[name] === value);

  const ownAge = () => setup.person?.birth_year && ageOf(setup.person.birth_year);
  function showSettings(used) {
    controls.age.value = used.age ?? "";
    for (const name of ["eyes", "montage", "amplifier"]) controls[name].value = used[name] ?? "";
    controls.filter.value = used.filter ?? app.options.filters[0];
    controls.artifacts.value = used.artifacts ?? "correct";
    controls.extrapolate.checked = Boolean(used.extrapolate);
    controls.remove_gain.checked = Boolean(used.remove_gain);
    if (used.norms === undefined) norms.preselect();
    else norms.keep(used.norms);
  }

  /** A course goes on with its norms, and with or without the gain, until someone decides otherwise. */
  async function carryOn(isSetUp) {
    const { person } = setup;
    if (!person || sessionRuns(app.status)) return;
    const { session, assessment } = await lastScoring(person.id);
    if (person !== setup.person) return;
    norms.carryOn(session);
    if (!isSetUp && (session ?? assessment)?.remove_gain) controls.remove_gain.checked = true;
    update();
  }
  let carrying;

  let skipsNorms = false;
  const chooser = await personChooser(app, setup, (hadPerson) => {
    // Of settings that were for nobody, the age is still asked for. Of another person's, only the equipment stays.
    const { filter, amplifier, ...others } = besideNorms();
    showSettings({ filter, amplifier, ...(hadPerson ? {} : others), age: ownAge() });
    carrying = carryOn(false).catch(app.fail);
    skipsNorms = false;
    if (hadPerson) setup.steps.protocol.dropEdits();
    setup.steps.start.takeUp(setup.person).catch(app.fail);
    update();
  });

  const misfit = h("div", { class: "stack" });
  const showMisfit = whenChanged((text) => show(misfit, text && notice("error", text)));
  const doubt = h("div", { class: "stack" });
  const doubtful = () => ageDoubt(setup.person?.birth_year, settings().age);
  const showDoubt = whenChanged((text) => show(doubt, text && notice("warn", text)));
  async function applySettings() {
    await carrying;
    await norms.settled();
    if (!norms.name() && (readNumber(controls.age) == null || !controls.eyes.value))
      throw new Error("Give the age, and whether the eyes are closed or open.");
    await api.put(forPerson("/scoring", setup.person?.id), settings()).catch((error) => {
      if (error.code !== "age-not-covered" || norms.hasBetter()) throw error;
      throw new Error(
        "These norms do not cover this age. Get more norms, train without norms, or record a personal baseline. For ages 5 to 15, see also More settings.",
      );
    });
  }
  const apply = button("Use these norms", applySettings, "primary");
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
    const problem = ready && app.status.state === "no-norms" && app.status.message;
    showMisfit(problem);
    norms.showInForce((ready && !problem && app.hello.norms?.coverage) || null);
    norms.refresh();
    showDoubt(doubtful());
    [apply.hidden, next.hidden] = [ready, !ready];
    if (ready && hadFocus) next.focus();
    useNone.disabled = sessionRuns(app.status);
    setup.refresh();
  }

  showSettings(app.status.scoring ?? { age: ownAge() });
  carrying = carryOn(Boolean(app.status.scoring)).catch(app.fail);
  // The button beside the amplifier's warning turns it on from outside this step.
  const followGain = whenChanged((isRemoved) => isRemoved && (controls.remove_gain.checked = true));
  app.watch(() => followGain(app.status.scoring?.remove_gain));
  app.watch(update);
  const recorder = baselineRecorder(app, setup, settings, async (name) => {
    await norms.choose(name);
    // A baseline has this amplifier's gain in it already.
    controls.remove_gain.checked = false;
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
        norms.field,
      ),
      doubt,
      misfit,
      norms.panel,
      gainTick(controls.remove_gain),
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
    betterNorms: norms.reminder,
    done: () => Boolean(setup.person) && (applied() || withoutNorms()),
    summary() {
      const { age, eyes, remove_gain } = settings();
      const against =
        app.hello.norms?.coverage.status === "none"
          ? "no norms"
          : app.hello.norms?.baseline
            ? "own norms"
            : `${Number(age?.toFixed(1))} years, eyes ${eyes}${remove_gain ? ", gain removed" : ""}`;
      if (!setup.person) return "Not chosen";
      return `${setup.person.name}, ${applied() ? against : withoutNorms() ? "no norms" : "norms not set"}`;
    },
  };
}
