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
 * Gives a function that fills `parent` with rows. A row is made only when its key is new, so the others keep the focus.
 * @param {HTMLElement} parent
 */
export function keepRows(parent) {
  /** @type {Map<string, HTMLElement>} */
  let kept = new Map();
  return (/** @type {[string, () => HTMLElement][]} */ rows) => {
    kept = new Map(rows.map(([key, make]) => [key, kept.get(key) ?? make()]));
    arrange(parent, [...kept.values()]);
  };
}

/** @type {(label: string, action: () => Promise<void> | void, kind?: string) => HTMLButtonElement} */
export function button(label, action, kind = "") {
  const node = element("button", { type: "button", class: kind }, label);
  node.onclick = () => attempt(node, async () => action());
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

/** @type {(count: number, noun: string) => string} */
export const plural = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

const moments = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "short" });

/** @param {string | number} time */
export const timeInWords = (time) => moments.format(new Date(time));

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
