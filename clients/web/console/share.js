// The box that offers the trainee's display, on this computer or on a tablet.

import { api } from "../lib/api.js";
import { button, choice, dialog, fail, field, h, show } from "../lib/dom.js";
import { displayPicker } from "./display-picker.js";

const FOLLOW_MS = 500;

/** @typedef {{display_token: ?string, display_url: ?string, display_qr: ?string, tablets: string, addresses: string[]}} Access */

/**
 * No link here ever holds the console's token.
 * @param {{status: import("./display-picker.js").Status | null}} app
 */
export async function shareDisplay(app) {
  /** @type {Access} */
  const access = await api.get("/access");
  const here = `/display${access.display_token ? `#token=${encodeURIComponent(access.display_token)}` : ""}`;
  const open = h(
    "a",
    { class: "button primary", href: here, target: "_blank", rel: "noopener" },
    "Open the display",
  );
  const [picker, tablets] = [displayPicker(), h("div", { class: "stack" })];
  const box = dialog(
    "The trainee's display",
    h(
      "div",
      { class: "columns" },
      h("iframe", { class: "preview", src: here, title: "A preview of the display", inert: true }),
      h(
        "div",
        { class: "stack" },
        h(
          "p",
          null,
          "It shows the feedback and no name. Drag it to a second monitor and choose Full screen.",
        ),
        h("div", null, open),
      ),
    ),
    picker.element,
    h("h2", null, "On a tablet"),
    tablets,
  );
  box.classList.add("wide");
  open.addEventListener("click", () => box.close());
  const follow = () => app.status && picker.draw(app.status);
  const timer = setInterval(follow, FOLLOW_MS);
  box.addEventListener("close", () => clearInterval(timer));
  follow();
  offerTablets(tablets, access);
}

/** @type {(place: HTMLElement, access: Access) => void} */
function offerTablets(place, { tablets, display_url, display_qr, addresses }) {
  const letIn = async (/** @type {string | undefined} */ address = undefined) =>
    offerTablets(place, await api.put("/access/tablets", { address }));
  if (!display_url) {
    const explained =
      "A tablet on the same network can then open the display with its link, until zserver stops.";
    show(
      place,
      h(
        "div",
        null,
        button("Allow tablets", () => letIn()),
      ),
      h("p", { class: "muted" }, explained),
    );
    return;
  }
  const link = h("input", { readonly: true, value: display_url, onfocus: () => link.select() });
  const others = choice(
    addresses.map((address) => [address, address]),
    new URL(display_url).hostname,
    (/** @type {string} */ address) => letIn(address).catch(fail),
  );
  const shutOut = async () => offerTablets(place, await api.delete("/access/tablets"));
  const advice =
    "Whoever has it can see the feedback and live scores, but no names or records. " +
    "If it does not open, let zserver through this computer's firewall.";
  show(
    place,
    h(
      "div",
      { class: "tablet" },
      h("img", { src: display_qr, alt: "The link as a QR code", width: 180, height: 180 }),
      h(
        "div",
        { class: "stack" },
        field("Scan the code, or open this link on a tablet on the same network", link, advice),
        tablets === "on" && addresses.length > 1 && field("This computer's address on that network", others),
        tablets === "on" && h("div", null, button("Stop allowing tablets", shutOut)),
      ),
    ),
  );
}
