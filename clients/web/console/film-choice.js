import { api, forPerson } from "../lib/api.js";
import {
  button,
  card,
  choice,
  clock,
  fail,
  field,
  h,
  more,
  numberInput,
  readNumber,
  show,
  table,
  tick,
} from "../lib/dom.js";
import { ageOf, capital, when } from "../lib/names.js";
import { askWhose } from "./assess-list.js";
import { gainTick } from "./gain.js";
import { lastScoring, normsChoice } from "./norms-choice.js";
import { confirmDelete } from "./person/confirm-delete.js";
import { referenceChoice } from "./reference.js";
import { uploadRecording } from "./upload.js";

const SESSIONS_LISTED = 20;

const named = (names) => names.map((name) => [name, capital(name)]);

/** The person whom the address names, or null. */
export const personOf = async ({ params }) =>
  params.has("person") ? api.get(`/people/${Number(params.get("person"))}`) : null;

/**
 * A person's recordings, or with null the unfiled ones. `kind` is that of the norms which `open` needs, and
 * `filed` is called when one has been moved.
 */
export async function recordingCard(app, person, kind, open, filed) {
  const personId = person?.id ?? null;
  const [last, profiles] = await Promise.all([person && lastScoring(person.id), api.get("/amplifiers")]);
  const course = last?.assessment ?? last?.session;
  const byName = (items) => items.map(({ name }) => [name, name]);
  const age = numberInput(person?.birth_year && ageOf(person.birth_year), { min: 0, max: 120 });
  const eyes = choice([["", "Choose…"], ...named(app.options.eyes)], "");
  const montage = choice([["", "As the norms have it"], ...named(app.options.montages)], "");
  const amplifier = choice([["", "None"], ...byName(profiles)], "");
  const extrapolate = h("input", { type: "checkbox" });
  const removeGain = h("input", { type: "checkbox", checked: course?.remove_gain });
  const channels = h("input", { type: "text", placeholder: "C3,C4,-,Pz" });
  const rate = numberInput(null, { min: 1 });
  const unit = choice([["", "As in the file"], ...["uV", "mV", "V", "nV"].map((name) => [name, name])], "");
  const reference = referenceChoice(app.options.sites, null);

  const typed = () => ({
    age: age.value === "" ? null : age.valueAsNumber,
    eyes: eyes.value || null,
    montage: montage.value || null,
    amplifier: amplifier.value || null,
    extrapolate: extrapolate.checked,
    remove_gain: removeGain.checked,
  });
  const norms = await normsChoice({ kind, settings: typed, owner: () => personId });
  // A film is not compared with earlier ones.
  if (kind === "fft") norms.carryOn(course);
  for (const control of [age, eyes, montage, extrapolate, removeGain])
    control.addEventListener("input", norms.refresh);

  /** What the amplifier recorded here is scored as it was then, unless the eyes or the norms are chosen. */
  async function settings(recorded) {
    const asRecorded = recorded && !eyes.value && !norms.isChosen();
    if (asRecorded && recorded.baseline && norms.has(recorded.baseline))
      return { scoring: { norms: recorded.baseline } };
    const scoring = { ...typed(), age: readNumber(age) };
    if (asRecorded) Object.assign(scoring, { age: recorded.age ?? scoring.age, eyes: recorded.eyes });
    if (!(norms.isChosen() && norms.name()) && (scoring.age == null || !scoring.eyes)) {
      throw new Error("Give the age, and whether the eyes were closed or open.");
    }
    const names = channels.value.trim() ? channels.value.split(",").map((name) => name.trim() || "-") : null;
    return {
      scoring: { ...scoring, norms: await norms.nameFor(scoring) },
      input: {
        channels: names,
        rate_hz: readNumber(rate),
        unit: unit.value || null,
        reference: reference.value || null,
      },
    };
  }

  const uploads = h("div");
  async function listUploads() {
    const rows = (await api.get(forPerson("/recordings", personId)))
      .filter(({ person_id }) => person_id === personId)
      .map(({ id, name, uploaded, recorded }) => {
        const path = `/recordings/${id}`;
        const watch = button("Open", async () => open({ recording: id, ...(await settings(recorded)) }));
        const move = button(
          person ? "Move" : "File",
          () => askWhose(path, name, filed ?? listUploads),
          "quiet",
        );
        // The amplifier's recordings have no other copy.
        const erase = () =>
          recorded
            ? confirmDelete(name, "Its EEG is removed.", path, listUploads)
            : api.delete(path).then(listUploads);
        const remove = button("Delete", erase, "quiet danger");
        [watch.ariaLabel, move.ariaLabel, remove.ariaLabel] = [
          `Open ${name}`,
          `${move.textContent} ${name}`,
          `Delete the uploaded copy of ${name}`,
        ];
        return [name, when(uploaded), h("div", { class: "row tight" }, watch, move, remove)];
      });
    show(
      uploads,
      rows.length > 0 && table([person ? "Recording" : "Unfiled recording", "Added", "Actions"], rows),
    );
  }
  await listUploads();

  const file = h("input", { type: "file", multiple: true });
  const progress = h("small", { role: "status" });
  file.addEventListener("change", async () => {
    if (!file.files.length) return;
    progress.textContent = "Uploading…";
    await uploadRecording(file.files, personId).then(listUploads).catch(fail);
    progress.textContent = file.value = "";
  });

  const unusual = [
    field("Name the channels", channels, "In column order, or a device preset. A hyphen skips one."),
    field("Samples a second", rate),
    field("Unit", unit),
    field("Reference", reference),
    field("Montage", montage),
    field("Amplifier profile", amplifier),
  ];
  return card(
    "A recording",
    field(
      "Add a recording",
      file,
      "EDF, BDF, GDF, Neuroscan, XDF, FIF or text. For BrainVision, EEGLAB, Nihon Kohden, Persyst, Nicolet and Enobio, choose all of its files.",
    ),
    progress,
    h("div", { class: "fields" }, field("Age in years", age), field("Eyes", eyes), norms.field),
    norms.panel,
    gainTick(removeGain),
    more(
      "More settings",
      h("div", { class: "fields" }, unusual),
      tick("Allow ages 5 to 15, for which the norms are not validated", extrapolate),
    ),
    uploads,
  );
}

async function sessionCard(person, open) {
  const sessions = (await api.get(forPerson("/sessions", person?.id))).filter(({ seconds }) => seconds > 0);
  const rows = sessions.slice(0, SESSIONS_LISTED).map(({ id, person, started, seconds }) => {
    const watch = button("Open", () => open({ session: id }));
    watch.ariaLabel = `Open the session of ${person}, ${when(started)}`;
    return [person, when(started), clock(seconds), watch];
  });
  return card(
    "A past session",
    rows.length
      ? table(["Person", "Started", "Length", "Actions"], rows)
      : h("p", { class: "muted" }, "No session has been recorded yet."),
    sessions.length > rows.length && h("small", null, "Older sessions are under People."),
  );
}

/** The page on which to pick what to review. `open` takes the body of a film request. */
export async function chooseFilm(app, open) {
  const person = await personOf(app);
  const cards = await Promise.all([
    recordingCard(app, person, "instantaneous", open),
    sessionCard(person, open),
  ]);
  return h(
    "div",
    { class: "stack" },
    h("h1", null, person ? `Review the EEG of ${person.name}` : "Review"),
    h("div", { class: "columns" }, cards),
  );
}
