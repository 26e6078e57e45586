import { api } from "../../lib/api.js";
import {
  button,
  clock,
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
import { signalArrives } from "../eeg.js";

/** Records the person's own EEG as norms, and calls `recorded` with their name. */
export function baselineRecorder(app, setup, settings, recorded) {
  const minutes = numberInput(3, { min: 1, max: 20, required: true });
  const progress = h("div");
  let awaited = null;
  const record = button("Record baseline", async () => {
    const { eyes, montage, filter, amplifier } = settings();
    if (!setup.person || !eyes)
      throw new Error("Choose the person and whether their eyes are closed or open first.");
    const when = new Date().toLocaleString("sv").replaceAll(":", ".");
    const name = `Eyes ${eyes} ${when}`;
    const body = {
      name,
      person_id: setup.person.id,
      seconds: 60 * readNumber(minutes),
      eyes,
      montage,
      filter,
      amplifier,
    };
    awaited = (await api.post("/baseline", body)).baseline.name;
  });
  const [bar, cancel] = [
    h("progress", { "aria-label": "Baseline recorded" }),
    button("Cancel", () => api.delete("/baseline"), "quiet"),
  ];
  const remaining = h("span");
  const render = whenChanged((state, message) => {
    if (state === "recording")
      show(progress, h("div", { class: "row" }, "Recording. Ask for stillness.", bar, remaining, cancel));
    else if (state === "building") show(progress, notice("info", "Computing the baseline…"));
    else
      show(
        progress,
        state && notice(state === "failed" ? "error" : "info", message || "The baseline is ready."),
      );
  });
  const why =
    "Scores then show change from this person's own resting EEG. Use it where the norms do not cover their age, or the amplifier is not matched.";
  const element = more(
    "Record a personal baseline",
    h("p", { class: "muted" }, why),
    h("div", { class: "row" }, field("Baseline minutes", minutes), record),
    progress,
  );
  app.watch(() => {
    const { baseline } = app.status;
    render(baseline?.state, baseline?.message);
    record.disabled = !signalArrives(app) || ["recording", "building"].includes(baseline?.state);
    if (!baseline) return;
    // After a reload, the page takes it up again.
    if (["recording", "building"].includes(baseline.state) && baseline.person_id === app.status.person?.id)
      [awaited, element.open] = [baseline.name, true];
    bar.value = baseline.seconds / baseline.total_s;
    remaining.textContent = clock(baseline.total_s - baseline.seconds);
    if (baseline.state === "done" && baseline.name === awaited) {
      awaited = null;
      recorded(baseline.name).catch(fail);
    }
  });
  return element;
}
