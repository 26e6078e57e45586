// Builds the page from elements, never from markup, so that users' text stays text.

import { labelOf, withLabels } from "./wording.js";

const PROPERTIES = new Set(["value", "checked"]);

function fill(element, props, children) {
  // Children come first: a <select> takes its value only once it has options.
  element.append(...children.flat(Infinity).filter((child) => child || child === 0));
  for (const [name, value] of Object.entries(props ?? {})) {
    if (value == null || value === false) continue;
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (PROPERTIES.has(name)) element[name] = value;
    else element.setAttribute(name, value === true ? "" : value);
  }
  return element;
}

export const h = (tag, props, ...children) => fill(document.createElement(tag), props, children);

export const svg = (tag, props, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), props, children);

/** Replaces an element's content, leaving out what is null or false. */
export function show(element, ...children) {
  element.replaceChildren();
  return fill(element, null, children);
}

/** Writes only a change, which spares the layout and keeps screen readers from repeating themselves. */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

export const card = (title, ...children) => h("section", { class: "card" }, h("h2", null, title), children);

export const field = (label, control, hint) =>
  h(
    "div",
    { class: "field" },
    h("label", null, h("span", null, label), control),
    hint && h("small", null, hint),
  );

export function choice(options, value, onchange) {
  const items = options.map(([key, label]) => h("option", { value: key }, label));
  return h("select", { value, onchange: (event) => onchange?.(event.target.value) }, items);
}

/** Replaces a select's options, unless they are the same, which would close its open list. */
export function setOptions(select, options, value) {
  const present = [...select.options].map((option) => [option.value, option.textContent]);
  if (String(present) !== String(options)) show(select, [...choice(options, "").children]);
  select.value = value;
}

export const notice = (kind, ...content) =>
  h("p", { class: `notice ${kind}`, role: kind === "error" ? "alert" : null }, content.map(withLabels));

/** Opens the folded section that hides the field with this label, so that it can be found. */
function unfold(label) {
  for (const name of document.querySelectorAll("details .field > label > span")) {
    const section = name.closest("details");
    if (section?.offsetParent && name.textContent === label) section.open = true;
  }
}

/** Shows an error until it is dismissed or another action succeeds. */
export function fail(error) {
  clearFailure();
  if (error.parameter) unfold(labelOf(error.parameter));
  const dismiss = h("button", { class: "quiet", onclick: clearFailure }, "Dismiss");
  const toast = h(
    "div",
    { id: "failure", role: "alert" },
    h("span", null, withLabels(error.message)),
    dismiss,
  );
  (document.querySelector("dialog[open]") ?? document.body).append(toast);
}

export const clearFailure = () => document.getElementById("failure")?.remove();

/** A button that cannot be pressed twice while its action runs, and that shows why the action failed. */
export function button(label, action, kind) {
  const element = h("button", { type: "button", class: kind }, label);
  element.addEventListener("click", async () => {
    // Disabling it instead would drop the keyboard's focus.
    if (element.ariaBusy === "true") return;
    element.ariaBusy = "true";
    clearFailure();
    try {
      await action();
    } catch (error) {
      fail(error);
    } finally {
      element.ariaBusy = "false";
    }
  });
  return element;
}

export function table(header, rows) {
  const head = h(
    "tr",
    null,
    header.map((title) => h("th", { scope: "col" }, title)),
  );
  const body = rows.map((row) =>
    h(
      "tr",
      null,
      row.map((cell) => h("td", null, cell)),
    ),
  );
  const element = h("table", { class: "table" }, h("thead", null, head), h("tbody", null, body));
  return h("div", { class: "scrolls" }, element);
}

export function clock(seconds) {
  const whole = Math.max(0, Math.round(seconds));
  return `${Math.floor(whole / 60)}:${String(whole % 60).padStart(2, "0")}`;
}

/** Calls `render` only when its arguments differ from last time, so that a rebuilt control does not lose focus. */
export function whenChanged(render) {
  let last;
  return (...values) => {
    const key = JSON.stringify(values);
    if (key === last) return;
    last = key;
    render(...values);
  };
}

export const numberInput = (value, props) => h("input", { type: "number", step: "any", value, ...props });

/** An input's number, or null if it is blank. One that is out of range is refused by its label. */
export function readNumber(input) {
  if (!input.checkValidity()) throw new Error(`${input.labels[0].textContent}: ${input.validationMessage}`);
  return input.value === "" ? null : input.valueAsNumber;
}

export const tick = (label, input) => h("label", null, input, " ", label);

export const more = (title, ...children) =>
  h("details", null, h("summary", null, title), h("div", { class: "stack" }, children));

export const empty = (title, text, ...children) =>
  h("section", { class: "card empty" }, h("h1", null, title), h("p", null, withLabels(text)), children);

/** A modal box. Escape or its Close button removes it. */
export function dialog(title, ...children) {
  const element = h("dialog", { "aria-label": title, onclose: () => element.remove() });
  const close = h("button", { class: "quiet", onclick: () => element.close() }, "Close");
  const bar = h("div", { class: "spread" }, h("h1", null, title), close);
  document.body.append(show(element, h("div", { class: "stack" }, bar, children)));
  element.showModal();
  return element;
}

/** Asks before an action that cannot be taken back. */
export function confirm(question, consequence, label, action) {
  const proceed = button(label, () => action().then(() => box.close()), "danger");
  const box = dialog(question, h("p", null, consequence), h("div", null, proceed));
}
