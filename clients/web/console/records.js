// Taking records out and bringing them in: backup and restore, and a person's export and import.

import { api } from "../lib/api.js";
import { button, card, dialog, field, h, notice, show } from "../lib/dom.js";
import { count, size } from "../lib/names.js";

/**
 * What a restore or an import did, counted by kind.
 * @typedef {{added: Record<string, number>, skipped: Record<string, number>, warnings: string[]}} Merged
 */

/** @type {Record<string, [string, string?]>} */
const KINDS = {
  people: ["person", "people"],
  sessions: ["session"],
  assessments: ["assessment"],
  recordings: ["recording"],
  ratings: ["set of ratings", "sets of ratings"],
  baselines: ["baseline"],
  norms: ["norm table"],
  amplifiers: ["amplifier profile"],
  protocols: ["protocol"],
};

/** @param {string[]} warnings */
const cautions = (warnings) => warnings.map((warning) => notice("warn", warning));

/** @param {Record<string, number>} counts */
const inWords = (counts) =>
  Object.entries(KINDS)
    .filter(([kind]) => counts[kind])
    .map(([kind, words]) => count(counts[kind], ...words))
    .join(", ");

/** @param {Merged} merged */
const outcome = ({ added, skipped, warnings }) => [
  h("p", null, inWords(added) ? `Added: ${inWords(added)}.` : "Nothing was added."),
  inWords(skipped) && h("p", null, `Already here, and left unchanged: ${inWords(skipped)}.`),
  cautions(warnings),
];

/**
 * Has the server prepare a file, which the browser then saves straight to disk, however large it is.
 * @param {string} path
 * @param {Record<string, string>} [query]
 * @returns {Promise<{name: string, bytes: number, warnings: string[]}>}
 */
async function download(path, query) {
  const file = await api.get(`${path}?${new URLSearchParams({ ...query, link: "true" })}`);
  h("a", { href: file.url, download: file.name }).click();
  return file;
}

/**
 * A box that asks for a zip file and sends it. It is outside the page, so its result outlasts a reload.
 * @param {{title: string, about: string, label: string, path: string}} kind
 * @param {() => unknown} reload
 */
function askForZip({ title, about, label, path }, reload) {
  const file = h("input", { type: "file", accept: ".zip" });
  const name = h("input", { type: "text", maxlength: 200, autocomplete: "off" });
  const naming = h("div", { hidden: true }, field("Name", name));
  const progress = h("div", { class: "stack", role: "status" });
  const bar = h("progress", { "aria-label": title });

  /** @param {number} share */
  function sent(share) {
    if (share < 1) return (bar.value = share);
    bar.removeAttribute("value");
    show(progress, "Checking the file and adding its records…", bar);
  }
  async function send() {
    if (!file.files.length) throw new Error("Choose the zip file first.");
    const query = name.value.trim() && `?${new URLSearchParams({ name: name.value })}`;
    show(progress, "Reading the file…", bar);
    try {
      show(
        content,
        h(
          "div",
          { class: "stack", role: "status" },
          outcome(await api.send(path + query, file.files[0], sent)),
        ),
      );
    } catch (/** @type {any} */ error) {
      show(progress, notice("error", error.message));
      if (error.code === "name-taken") {
        naming.hidden = false;
        name.focus();
      }
      return;
    }
    await reload();
  }

  const form = [h("p", null, about), field("Zip file", file), naming, progress];
  const content = h("div", { class: "stack" }, form, h("div", null, button(label, send, "primary")));
  dialog(title, content);
}

const RESTORE = {
  title: "Restore a backup",
  about:
    "Whatever is in the backup and missing here is added, also people who have been deleted since. " +
    "Nothing that is here now is removed.",
  label: "Restore",
  path: "/restore",
};

const IMPORT = {
  title: "Import a person",
  about: "Choose a file that was made with “Export everything”, on this computer or another.",
  label: "Import",
  path: "/people/import",
};

/** @param {() => unknown} reload Called once records have been added. */
export function recordsCard(reload) {
  const result = h("div", { class: "stack", role: "status" });
  async function backUp() {
    show(result, "Making the backup…", h("progress", { "aria-label": "Making the backup" }));
    try {
      const { name, bytes, warnings } = await download("/backup");
      const where = `Your browser is saving ${name} (${size(bytes)}). Keep it on another disk, and keep it private.`;
      show(result, h("p", null, where), cautions(warnings));
    } catch (/** @type {any} */ error) {
      show(result, notice("error", error.message));
    }
  }
  return card(
    "Records",
    h(
      "p",
      { class: "muted" },
      "A backup is one file with everyone's records. You can make one during a session.",
    ),
    h(
      "div",
      { class: "row" },
      button("Back up", backUp),
      button("Restore", () => askForZip(RESTORE, reload)),
      button("Import a person", () => askForZip(IMPORT, reload)),
    ),
    result,
  );
}

/** @param {{id: number}} person */
export function exportButtons(person) {
  return [
    ["Export everything", "zserver"],
    ["Export as BIDS", "bids"],
  ].map(([label, format]) => {
    async function exportAs() {
      const { warnings } = await download(`/people/${person.id}/export`, { format });
      if (warnings.length) dialog("About this export", cautions(warnings));
    }
    return button(label, exportAs, "quiet");
  });
}
