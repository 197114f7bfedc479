// A question that the owner answers before an action goes on.

import { byId, element, messageOf, setText } from "./dom.js";

/**
 * @param {{ title: string, body: (Node | string)[], answers: string[], check?: () => void }} question
 *   While `check` throws, the dialog shows why and stays open.
 * @returns {Promise<string | undefined>} One of `answers`, or nothing if the owner cancels.
 */
export async function ask({ title, body, answers, check }) {
  const dialog = /** @type {HTMLDialogElement} */ (byId("dialog"));
  if (dialog.open) throw new Error(`Answer the open question first. Nothing was done about “${title}”.`);
  const parts = body.map((part) => (typeof part === "string" ? element("p", {}, part) : part));
  const cancel = element("button", { type: "button" }, "Cancel");
  const choices = answers.map((answer, index) => element("button", { value: answer, class: index === 0 ? "primary" : "" }, answer));
  setText(byId("dialog-title"), title);
  setText(byId("dialog-fault"), "");
  byId("dialog-body").replaceChildren(...parts);
  byId("dialog-answers").replaceChildren(...choices, cancel);
  // The second half of a double click may land on the dialog that the first half has opened.
  for (const choice of choices) choice.onclick = ({ detail: clicks }) => clicks < 2;
  cancel.onclick = () => dialog.close();
  byId("dialog-form").onsubmit = (event) => {
    event.preventDefault();
    try {
      check?.();
      dialog.close(event.submitter?.getAttribute("value") ?? "");
    } catch (fault) {
      setText(byId("dialog-fault"), messageOf(fault));
    }
  };
  dialog.returnValue = "";
  dialog.showModal();
  (dialog.querySelector("input") ?? cancel).focus();
  return new Promise((resolve) => (dialog.onclose = () => resolve(dialog.returnValue || undefined)));
}
