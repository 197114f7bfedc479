// Building and updating elements. Text only ever enters the page as text nodes.

const NOTICE_MS = 8000;
let noticeTimer = 0;

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Record<string, string>} attributes
 * @param {(Node | string)[]} children
 */
export function element(tag, attributes = {}, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

/** @param {string} id */
export const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/** @param {string} id */
export const inputById = (id) => /** @type {HTMLInputElement} */ (byId(id));

/**
 * Leaves equal text alone, so that a selection survives and screen readers stay quiet.
 * @param {Node} node
 * @param {string} text
 */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/**
 * Makes `nodes` the children of `parent`, and keeps the focus where it was.
 * @param {HTMLElement} parent
 * @param {HTMLElement[]} nodes
 */
export function arrange(parent, nodes) {
  const focused = document.activeElement;
  nodes.forEach((node, index) => {
    if (parent.children[index] !== node) parent.insertBefore(node, parent.children[index] ?? null);
  });
  while (parent.children.length > nodes.length) parent.lastElementChild?.remove();
  if (focused instanceof HTMLElement && focused !== document.activeElement) focused.focus({ preventScroll: true });
}

/**
 * Exposes the invisible characters with which a name could pose as another or reverse the words after it.
 * @param {string} name
 */
export const visible = (name) => name.replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, "\ufffd");

/** @param {string} address */
export const shorten = (address) => `${address.slice(0, 6)}…${address.slice(-4)}`;

/**
 * A failure stays until the next notice; anything else fades.
 * @param {string} text
 */
export function notify(text, failed = false) {
  const notice = byId("notice");
  notice.textContent = text;
  notice.classList.toggle("failed", failed);
  clearTimeout(noticeTimer);
  if (!failed) noticeTimer = setTimeout(() => notice.replaceChildren(), NOTICE_MS);
}

/**
 * Shows `text` for as long as `work` takes.
 * @template Result
 * @param {string} text
 * @param {() => Promise<Result>} work
 */
export async function whileNotifying(text, work) {
  notify(text);
  clearTimeout(noticeTimer);
  try {
    return await work();
  } finally {
    if (byId("notice").textContent === text) notify("");
  }
}

/** @param {unknown} error Wallets throw plain objects too. */
export const messageOf = (error) => visible(String(Object(error).message ?? error));

/**
 * Runs one action at a time for a control, and reports its failure. Disabling the control would drop the focus.
 * @param {HTMLElement} control
 * @param {() => Promise<void>} action
 */
export async function attempt(control, action) {
  if (control.hasAttribute("aria-busy")) return;
  control.setAttribute("aria-busy", "true");
  notify("");
  try {
    await action();
  } catch (error) {
    notify(messageOf(error), true);
  } finally {
    control.removeAttribute("aria-busy");
  }
}
