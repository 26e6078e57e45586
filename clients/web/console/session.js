import { api } from "../lib/api.js";
import { button, clock, confirm, dialog, field, h, setText, show, whenChanged } from "../lib/dom.js";
import { phaseName } from "../lib/names.js";
import { addNote } from "./session-log.js";

export const USUAL_PLAN = { rounds: 5, round_s: 180, rest_s: 30, baseline_s: 0 };

export const sessionRuns = ({ session }) => Boolean(session) && session.phase !== "finished";

function writeNote(app, id) {
  const text = h("textarea", { rows: 3, autofocus: true });
  const keep = button(
    "Save note",
    async () => {
      // The session may have ended while the note was typed.
      const running = sessionRuns(app.status) && app.status.session.id === id;
      await (running ? api.post("/session/notes", { text: text.value }) : addNote(id, text.value));
      box.close();
    },
    "primary",
  );
  const box = dialog("A note in the recording", field("Note", text), h("div", null, keep));
}

const confirmStop = () =>
  confirm("Stop the session?", "What is recorded so far is kept.", "Stop and save", () =>
    api.post("/session/stop"),
  );

/** The round clock, and the buttons that steer the session. */
export function sessionCard(app) {
  const [title, who, time] = [h("h2"), h("small"), h("span", { class: "clock", role: "timer" })];
  const sleeps = h("small", null, "This computer could not be kept awake. Set it not to sleep.");
  const controls = h("div", { class: "row controls" });
  const pause = button("", () => api.post(app.status.session.paused ? "/session/resume" : "/session/pause"));
  const skip = button("Skip", () => api.post("/session/skip"));
  skip.title = "End this round or rest now";
  const mark = button("Mark", async () => {
    await api.post("/session/markers", { text: "Marker" });
    setText(mark, "Marked");
    setTimeout(() => setText(mark, "Mark"), 1500);
  });
  const arrange = whenChanged((running, id) => {
    if (running)
      return show(
        controls,
        pause,
        skip,
        button("Note", () => writeNote(app, id)),
        mark,
        button("Stop", confirmStop, "danger push"),
      );
    const results =
      id &&
      h("a", { class: "button primary", href: `#/people?session=${encodeURIComponent(id)}` }, "See progress");
    show(
      controls,
      results,
      h("a", { class: "button", href: "#/setup" }, id ? "New session" : "Set up a session"),
    );
  });
  app.watch(() => {
    const { session } = app.status;
    const running = sessionRuns(app.status);
    arrange(running, session?.id);
    setText(
      title,
      !session
        ? "No session"
        : running
          ? phaseName(session) + (session.paused ? ", paused" : "")
          : "Session finished",
    );
    setText(
      who,
      session
        ? session.person + (session.blinded ? " · blinded, so scores are hidden" : "")
        : "Nothing is being recorded",
    );
    sleeps.hidden = !running || app.status.kept_awake !== false;
    setText(time, running ? clock(session.remaining_s ?? session.elapsed_s) : "");
    setText(pause, session?.paused ? "Resume" : "Pause");
  });
  const top = h("div", { class: "spread" }, h("div", null, title, who), time);
  return h("section", { class: "card", "aria-label": "Session" }, top, controls, sleeps);
}
