// Building and updating elements. Text only ever enters the page as text nodes.

/** Longer than a double click takes. */
const STILL_MS = 800;
/** @type {Promise<void> | undefined} */
let stillness;
/** @type {Map<HTMLElement, HTMLElement[]>} */
const postponed = new Map();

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
  if (stillness) return void postponed.set(parent, nodes);
  const focused = document.activeElement;
  nodes.forEach((node, index) => {
    if (parent.children[index] !== node) parent.insertBefore(node, parent.children[index] ?? null);
  });
  while (parent.children.length > nodes.length) parent.lastElementChild?.remove();
  if (focused instanceof HTMLElement && focused !== document.activeElement) focused.focus({ preventScroll: true });
}

/** Keeps every row where it is for a moment, so that no other slides under the second half of a double click. */
export function holdStill() {
  const mine = new Promise((resolve) => setTimeout(resolve, STILL_MS)).then(() => {
    if (stillness !== mine) return;
    stillness = undefined;
    for (const [parent, nodes] of postponed) arrange(parent, nodes);
    postponed.clear();
  });
  stillness = mine;
  return mine;
}

/**
 * Gives a function that fills `parent` with rows, and gives them. A row is made only when its key is new, so the others keep the focus.
 * @param {HTMLElement} parent
 */
export function keepRows(parent) {
  /** @type {Map<string, HTMLElement>} */
  let kept = new Map();
  return (/** @type {[string, () => HTMLElement][]} */ rows) => {
    kept = new Map(rows.map(([key, make]) => [key, kept.get(key) ?? make()]));
    arrange(parent, [...kept.values()]);
    return [...kept.values()];
  };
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

/** @param {string} text A stranger's. */
export const untrusted = (text) => element("bdi", {}, visible(text));

/** @param {string} time */
export const timeElement = (time) => element("time", { class: "muted", datetime: time }, timeInWords(time));

/** @param {unknown} error Wallets throw plain objects too. */
export const messageOf = (error) => visible(String(Object(error).message ?? error));
