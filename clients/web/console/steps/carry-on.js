import { api } from "../../lib/api.js";
import { button, fail, h, notice, show, tick } from "../../lib/dom.js";
import { goalName, when } from "../../lib/names.js";

/** The offer to go on with the targets of this person's last guided session. */
export function carryOnPanel(setup) {
  const element = h("div", { class: "stack" });
  const wanted = h("input", { type: "checkbox" });
  let [offer, asked] = [null, 0];

  async function useItsProtocol() {
    const { events } = await api.get(`/sessions/${encodeURIComponent(offer.session)}`);
    const untilGoal = events.slice(
      0,
      events.findLastIndex(({ kind }) => kind === "goal"),
    );
    await api.put(`/protocol?person_id=${setup.person.id}`, untilGoal.findLast(({ protocol }) => protocol).protocol);
    await load();
  }

  async function load() {
    const mine = ++asked;
    // Another person's offer must not outlast the choice of this one.
    offer = null;
    show(element);
    const found = setup.person && (await api.get(`/people/${setup.person.id}/goal`));
    if (mine !== asked || !found) return;
    offer = found;
    wanted.checked = !found.obstacle;
    const what = `${when(found.started)}: ${goalName(found.goal.targets).replace(/^./, (first) => first.toLowerCase())}`;
    if (!found.obstacle) {
      const hint = "Untick it to look afresh for what stands out today.";
      return show(
        element,
        h("div", null, h("div", null, tick(`Carry on from ${what}`, wanted)), h("small", null, hint)),
      );
    }
    show(
      element,
      notice("info", `Last trained on ${what}. That will not be carried on, because ${found.obstacle}.`),
      found.other_protocol && h("div", null, button("Use that session's protocol", useItsProtocol)),
    );
  }

  return {
    element,
    refresh: () => load().catch(fail),
    plan: () => (offer && wanted.checked ? { carry_on: offer.session } : {}),
  };
}
