import { api } from "../lib/api.js";
import { button, clock, dialog, field, h, setText, show, whenChanged } from "../lib/dom.js";
import { phaseName } from "../lib/names.js";

export const sessionRuns = ({ session }) => Boolean(session) && session.phase !== "finished";

function writeNote() {
  const text = h("textarea", { rows: 3, autofocus: true });
  const keep = button("Save note", async () => {
    await api.post("/session/notes", { text: text.value });
    box.close();
  }, "primary");
  const box = dialog("A note in the recording", field("Note", text), h("div", null, keep));
}

function confirmStop() {
  const stop = button("Stop and save", async () => {
    await api.post("/session/stop");
    box.close();
  }, "primary");
  const box = dialog("Stop the session?", h("p", null, "What is recorded so far is kept."), h("div", null, stop));
}

/** The round clock, and the buttons that steer the session. */
export function sessionCard(app) {
  const [title, who, time] = [h("h2"), h("small"), h("span", { class: "clock", role: "timer" })];
  const controls = h("div", { class: "row" });
  const pause = button("", () => api.post(app.status.session.paused ? "/session/resume" : "/session/pause"));
  const mark = button("Mark", async () => {
    await api.post("/session/markers", { text: "Marker" });
    setText(mark, "Marked");
    setTimeout(() => setText(mark, "Mark"), 1500);
  });
  const arrange = whenChanged((running, id) => {
    if (running) return show(controls, pause, button("Note", writeNote), mark, button("Stop", confirmStop, "danger push"));
    const results = id && h("a", { class: "button primary", href: `#/people?session=${encodeURIComponent(id)}` }, "See progress");
    show(controls, results, h("a", { class: "button", href: "#/setup" }, id ? "New session" : "Set up a session"));
  });
  app.watch(() => {
    const { session } = app.status;
    const running = sessionRuns(app.status);
    arrange(running, session?.id);
    setText(title, !session ? "No session" : running ? phaseName(session) + (session.paused ? ", paused" : "") : "Session finished");
    setText(who, session?.person ?? "Nothing is being recorded");
    setText(time, running ? clock(session.remaining_s ?? session.elapsed_s) : "");
    setText(pause, session?.paused ? "Resume" : "Pause");
  });
  const top = h("div", { class: "spread" }, h("div", null, title, who), time);
  return h("section", { class: "card", "aria-label": "Session" }, top, controls);
}
