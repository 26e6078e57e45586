// Shows how far the server has come, and gives way to the page that was asked for once it is ready.
// While it starts, the server offers only the files that zserver/server/progress_page.py lists.

import { h, notice, show, whenChanged } from "./lib/dom.js";

const POLL_MS = 200;
/** One request may be lost as the real server takes over the port. So many in a row mean that it has gone. */
const MAX_LOST = 10;
const GONE = "zserver stopped before it was ready. Start it again.";

/** @typedef {{ready: boolean, steps: string[], step: number, failure: ?string, log: ?string}} Progress */

/** @type {(progress: Progress) => void} */
const draw = whenChanged((/** @type {Progress} */ { steps, step, failure, log }) => {
  const current = failure ? "failed" : "now";
  const kindOf = (/** @type {number} */ index) => (index < step ? "done" : index === step && current);
  show(
    document.querySelector("ol"),
    steps.map((words, index) => h("li", { class: kindOf(index) }, words)),
  );
  if (!failure) return;
  document.title = "zserver did not start";
  show(document.querySelector("h1"), document.title);
  show(document.getElementById("news"), notice("error", failure), log && h("p", null, `The log is ${log}`));
});

/** @type {Progress} */
let progress = { ready: false, steps: [], step: 0, failure: null, log: null };
for (let lost = 0; !progress.failure; await new Promise((resolve) => setTimeout(resolve, POLL_MS))) {
  try {
    progress = await (await fetch("/progress.json", { cache: "no-store" })).json();
    lost = 0;
  } catch {
    if (++lost === MAX_LOST) progress = { ...progress, failure: GONE };
  }
  if (progress.ready) {
    location.reload();
    break;
  }
  draw(progress);
}
