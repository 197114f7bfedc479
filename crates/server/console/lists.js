// Tables that are read a page at a time, and two of them: holds and withdrawals.

import { call } from "./broker.js";
import { byId, copyable, element, inputById, keepRows, messageOf, notify, timeInWords, visible } from "./dom.js";

/**
 * @import { Session } from "./broker.js"
 * @typedef {{ id: number, asset: string, amount: string, status: string, reference: string }} Reserved
 * @typedef {Reserved & { payer: string, payee: string, settled: string, expires_at: string }} Hold
 * @typedef {Reserved & { to: string, deadline: string }} Withdrawal
 */

const ROWS = 15;

/**
 * Runs the table `name`, with its note for when it is empty and its buttons Newer and Older.
 * @template {{ id: number }} Item
 * @param {string} name
 * @param {Session} session
 * @param {{ read: (limit: number, offset: number, before?: number) => Promise<Item[]>,
 *   cells: (item: Item) => (Node | string)[][], version: (item: Item) => string }} source
 *   A row is drawn again when its `version` changes.
 */
export function pagedTable(name, session, { read, cells, version }) {
  const table = /** @type {HTMLTableElement} */ (byId(name));
  const [newer, older, showRows] = [byId(`${name}-newer`), byId(`${name}-older`), keepRows(table.tBodies[0])];
  const headings = Array.from(table.rows[0].cells, (cell) => cell.textContent ?? "");
  /** The last id of each page before this one. @type {number[]} */
  let passed = [];
  /** @type {number | undefined} */
  let next;
  let latest = Symbol();

  /** @param {Item} item */
  const row = (item) => element("tr", {}, ...cells(item).map((parts, at) => element("td", { "data-name": headings[at] }, ...parts)));

  async function refresh() {
    const run = (latest = Symbol());
    const items = await read(ROWS + 1, passed.length * ROWS, passed.at(-1));
    if (run !== latest || session.end.signal.aborted) return;
    next = items.length > ROWS ? items[ROWS - 1].id : undefined;
    showRows(items.slice(0, ROWS).map((item) => [`${item.id} ${version(item)}`, () => row(item)]));
    table.hidden = items.length === 0;
    byId(`${name}-none`).hidden = !table.hidden;
    byId(`${name}-pages`).hidden = passed.length === 0 && next === undefined;
    // Disabling a button would drop the focus.
    newer.setAttribute("aria-disabled", String(passed.length === 0));
    older.setAttribute("aria-disabled", String(next === undefined));
  }

  /** @param {number[]} ids */
  function turnTo(ids) {
    [passed, next] = [ids, undefined];
    refresh().catch((error) => notify(messageOf(error), true));
  }

  newer.onclick = () => turnTo(passed.slice(0, -1));
  older.onclick = () => next !== undefined && turnTo([...passed, next]);
  return { refresh, restart: () => turnTo([]) };
}

/**
 * @template {Reserved} Item
 * @param {"holds" | "withdrawals"} name
 * @param {Session} session
 * @param {(item: Item) => { amount: string, party: (Node | string)[], until: string }} describe
 */
function reservedTable(name, session, describe) {
  const onlyPending = inputById(`${name}-pending`);
  const table = pagedTable(name, session, {
    /** @type {(limit: number, offset: number) => Promise<Item[]>} */
    read: async (limit, offset) =>
      (await call(`get_${name}`, { limit, offset, status: onlyPending.checked ? "pending" : undefined }, session.token))[name],
    version: (item) => item.status,
    cells(item) {
      const { amount, party, until } = describe(item);
      return [
        [element("strong", {}, `${amount} ${item.asset}`)],
        party,
        [element("span", { class: "badge", "data-state": item.status }, item.status)],
        [element("bdi", {}, visible(item.reference))],
        item.status === "pending" ? [element("time", { class: "muted", datetime: until }, timeInWords(until))] : [],
      ];
    },
  });
  onlyPending.onchange = table.restart;
  return table.refresh;
}

/** @param {Session} session */
export const holdsTable = (session) =>
  reservedTable("holds", session, (/** @type {Hold} */ { amount, settled, status, payer, payee, expires_at }) => ({
    amount: status === "settled" ? `${settled} of ${amount}` : amount,
    party: payer === session.address ? ["for ", copyable(payee)] : ["from ", copyable(payer)],
    until: expires_at,
  }));

/** @param {Session} session */
export const withdrawalsTable = (session) =>
  reservedTable("withdrawals", session, (/** @type {Withdrawal} */ { amount, to, deadline }) => ({
    amount,
    party: ["to ", copyable(to)],
    until: deadline,
  }));
