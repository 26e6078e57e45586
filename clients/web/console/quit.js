// Stopping the server from the console, and the page that is left.

import { api } from "../lib/api.js";
import { confirm, empty, h, notice, show } from "../lib/dom.js";

/**
 * Asks first if something would be cut short.
 * @param {() => void} disconnect Called once the server has saved everything.
 */
export async function quit(disconnect) {
  /** @type {{under_way: string[]}} */
  const { under_way } = await api.get("/quit");
  const interrupt = under_way.length > 0;
  const stop = async () => {
    /** @type {{warnings: string[]}} */
    const { warnings } = await api.post("/quit", { interrupt });
    disconnect();
    showStopped(warnings);
  };
  if (interrupt) confirm("Quit zserver?", under_way.join(" "), "Save and quit", stop);
  else await stop();
}

/** @param {string[]} warnings */
function showStopped(warnings) {
  document.title = "zserver has stopped";
  const page = empty(
    document.title,
    `${warnings.length ? "" : "Your records are saved. "}You can close this tab. To start again, open zserver ` +
      "from the Start menu, the Applications folder or your list of applications.",
    h("p", null, "In a terminal, the command is ", h("code", null, "zserver start"), "."),
    ...warnings.map((warning) => notice("warn", warning)),
  );
  const header = h("header", { style: "min-height: 52px" }, document.querySelector(".brand"));
  show(document.body, header, h("main", { role: "status" }, page));
}
