import { api } from "../../lib/api.js";
import { choice, fail, field, h, more, numberInput, readNumber, setOptions, setText } from "../../lib/dom.js";
import { when } from "../../lib/names.js";

const TITLE = "For research: sham feedback";

/** The choice of a blinded session. It is never remembered, so that nobody gets sham by oversight. */
export function blindingPanel() {
  const none = ["", "None: real feedback"];
  const retitle = (id) => setText(element.firstChild, id ? `${TITLE} (this session will be blinded)` : TITLE);
  const donor = choice([none], "", retitle);
  const chance = numberInput(50, { min: 0, max: 100, required: true });
  const element = more(
    TITLE,
    h(
      "div",
      { class: "fields" },
      field("Take sham rewards from", donor, "An earlier session."),
      field("Chance of sham, %", chance, "Scores and the draw stay hidden until you unblind the session."),
    ),
  );

  async function listSessions() {
    const [people, sessions] = await Promise.all([api.get("/people"), api.get("/sessions")]);
    const names = new Map(people.map(({ id, name }) => [id, name]));
    const ended = sessions
      .filter(({ state }) => state !== "running")
      .map(({ id, person_id, started }) => [id, `${names.get(person_id)}, ${when(started)}`]);
    setOptions(donor, [none, ...ended], "");
  }
  element.addEventListener("toggle", () => listSessions().catch(fail), { once: true });

  return {
    element,
    reset: () => retitle((donor.value = "")),
    plan: () => (donor.value ? { sham_of: donor.value, sham_chance: readNumber(chance) / 100 } : {}),
  };
}
