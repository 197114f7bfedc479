// A table that is read a page at a time, with its note for when it is empty and its buttons Newer and Older.

import { byId, element, keepRows, messageOf } from "./dom.js";
import { notifyFailure } from "./notices.js";

const ROWS = 15;

/**
 * @template {{ id: number }} Item
 * @param {string} name
 * @param {{ read: (limit: number, offset: number, before?: number) => Promise<Item[]>,
 *   cells: (item: Item) => (Node | string)[][], version?: (item: Item) => string }} source
 *   A row is drawn again when its `version` changes.
 */
export function pagedTable(name, { read, cells, version }) {
  const table = /** @type {HTMLTableElement} */ (byId(name));
  const [newer, older] = [byId(`${name}-newer`), byId(`${name}-older`)];
  const showRows = keepRows(table.tBodies[0]);
  const headings = Array.from(table.rows[0].cells, (cell) => ({ "data-name": cell.textContent ?? "", class: cell.className }));
  /** The last id of each page before this one. @type {number[]} */
  let passed = [];
  /** @type {number | undefined} */
  let next;
  let latest = Symbol();

  /** @param {Item} item */
  const row = (item) => element("tr", {}, ...cells(item).map((parts, column) => element("td", headings[column], ...parts)));

  /** @returns {Promise<void>} */
  async function refresh() {
    const run = (latest = Symbol());
    const items = await read(ROWS + 1, passed.length * ROWS, passed.at(-1));
    if (run !== latest) return;
    // A later page of pending items can empty while the earlier ones have not.
    if (items.length === 0 && passed.pop() !== undefined) return refresh();
    next = items.length > ROWS ? items[ROWS - 1].id : undefined;
    showRows(items.slice(0, ROWS).map((item) => [`${item.id} ${version?.(item)}`, () => row(item)]));
    table.removeAttribute("aria-busy");
    table.hidden = items.length === 0;
    byId(`${name}-none`).hidden = !table.hidden;
    byId(`${name}-pages`).hidden = passed.length === 0 && next === undefined;
    // Disabling a button would drop the focus.
    newer.setAttribute("aria-disabled", String(passed.length === 0));
    older.setAttribute("aria-disabled", String(next === undefined));
  }

  /** @param {number[]} ids */
  function turnTo(ids) {
    passed = ids;
    next = undefined;
    table.setAttribute("aria-busy", "true");
    byId(`${name}-none`).hidden = true;
    refresh().catch((error) => {
      table.removeAttribute("aria-busy");
      notifyFailure(messageOf(error));
    });
  }

  newer.onclick = () => turnTo(passed.slice(0, -1));
  older.onclick = () => next !== undefined && turnTo([...passed, next]);
  return { refresh, restart: () => turnTo([]) };
}
