// Buttons that run one action at a time, and report its failure.

import { element, holdStill, messageOf, shorten } from "./dom.js";
import { keepClearOf, notify, notifyFailure, remindOfPrompt } from "./notices.js";

/** @typedef {() => Promise<unknown> | void} Action */

/**
 * Disabling the control while it is busy would drop the focus.
 * @param {HTMLElement} control
 * @param {Action} action
 */
export async function attempt(control, action) {
  if (control.hasAttribute("aria-busy")) return remindOfPrompt();
  control.setAttribute("aria-busy", "true");
  keepClearOf(control.contains(document.activeElement) ? (document.activeElement ?? control) : control);
  notify("");
  try {
    await action();
  } catch (error) {
    notifyFailure(messageOf(error));
  } finally {
    control.removeAttribute("aria-busy");
  }
}

/** @type {(control: HTMLElement, action: Action) => void} */
export function onPress(control, action) {
  control.onclick = () => attempt(control, action);
}

/** @type {(form: HTMLElement, action: Action) => void} */
export function onSubmit(form, action) {
  form.onsubmit = (event) => {
    event.preventDefault();
    attempt(form, action);
  };
}

/** @type {(label: string, action: Action, kind?: string) => HTMLButtonElement} */
export function button(label, action, kind = "") {
  const node = element("button", { type: "button", class: kind }, label);
  onPress(node, action);
  return node;
}

/**
 * For an action that moves or removes its own row. One click acts on one row, however quick the wallet is.
 * @type {(label: string, action: Action, kind?: string) => HTMLButtonElement}
 */
export function rowButton(label, action, kind = "") {
  const node = element("button", { type: "button", class: kind }, label);
  node.onclick = ({ detail: clicks }) => {
    if (node.hasAttribute("aria-disabled") || clicks > 1) return;
    node.setAttribute("aria-disabled", "true");
    holdStill().then(() => node.removeAttribute("aria-disabled"));
    attempt(node, action);
  };
  return node;
}

/** @type {(address: string, shown?: string) => HTMLButtonElement} */
export function copyable(address, shown = shorten(address)) {
  const node = button(shown, () => copy(address), "copy");
  node.title = `Copy ${address}`;
  return node;
}

/** @param {string} text */
async function copy(text) {
  if (isSecureContext) await navigator.clipboard.writeText(text);
  else {
    // A page on plain HTTP has no `navigator.clipboard`.
    const fill = (/** @type {ClipboardEvent} */ event) => {
      event.clipboardData?.setData("text/plain", text);
      event.preventDefault();
    };
    document.addEventListener("copy", fill);
    const copied = document.execCommand("copy");
    document.removeEventListener("copy", fill);
    if (!copied) throw new Error(`The browser would not copy ${text}.`);
  }
  notify(`Copied ${text}.`);
}
