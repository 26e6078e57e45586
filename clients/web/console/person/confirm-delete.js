import { api } from "../../lib/api.js";
import { confirm } from "../../lib/dom.js";

/** @param {string} what @param {string} consequence @param {string} path @param {() => unknown} then */
export const confirmDelete = (what, consequence, path, then) =>
  confirm(`Delete ${what}?`, `${consequence} This cannot be undone.`, "Delete for good", () =>
    api.delete(path).then(then),
  );
