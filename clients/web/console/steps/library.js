// The practice's own named protocols, in the Protocol step.

import { api } from "../../lib/api.js";
import { button, choice, confirm, dialog, field, h, setOptions } from "../../lib/dom.js";

/**
 * @param {() => object} written Gives the protocol as the page has it.
 * @param {(protocol: object) => void} load Puts one on the page.
 */
export async function libraryPanel(written, load) {
  /** @type {{name: string, protocol: object | null, problem: string | null}[]} */
  let entries = [];
  const list = choice([], "", (/** @type {string} */ name) => {
    const { protocol } = entries.find((one) => one.name === name) ?? {};
    if (protocol) load({ ...protocol, name });
    remove.hidden = !name;
  });

  /** @param {string} name */
  function showChosen(name) {
    list.value = entries.some((one) => one.name === name) ? name : "";
    remove.hidden = !list.value;
  }
  async function refresh() {
    entries = await api.get("/library");
    const options = entries.map(({ name, problem }) => [
      name,
      problem ? `${name} (its file is damaged)` : name,
    ]);
    setOptions(list, [["", entries.length ? "Choose…" : "Empty so far"], ...options], "");
    showChosen("");
  }

  const add = button("Save in the library", () => {
    const protocol = written();
    const name = h("input", { type: "text", maxlength: 100, autofocus: true });
    async function keep() {
      if (!name.value.trim()) throw new Error("Give the protocol a name.");
      const kept = await api.post("/library", { name: name.value, protocol });
      box.close();
      await refresh();
      load(kept.protocol);
    }
    const hint = "It can be chosen for anyone, so leave people's names out.";
    const box = dialog(
      "Save in the library",
      field("Name", name, hint),
      h("div", null, button("Save", keep, "primary")),
    );
  });
  const erase = () => api.delete(`/library/${encodeURIComponent(list.value)}`).then(refresh);
  const remove = button(
    "Remove",
    () =>
      confirm(
        `Remove ${list.value} from the library?`,
        "Sessions that used it can still be repeated.",
        "Remove",
        erase,
      ),
    "quiet danger",
  );
  await refresh();
  return { element: field("Or from your library", list, remove), add, showChosen };
}
