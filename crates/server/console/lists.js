// The tables of holds and of withdrawals.

import { read } from "./broker.js";
import { copyable } from "./controls.js";
import { element, inputById, timeElement, timeInWords, untrusted } from "./dom.js";
import { pagedTable } from "./paged-table.js";
import { nameOf } from "./terms.js";

/**
 * @import { Desk } from "./dashboard.js"
 * @typedef {{ id: number, asset: string, amount: string, status: string, reference: string, session_key?: string, created_at: string }} Reserved
 * @typedef {Reserved & { payer: string, payee: string, settled: string, expires_at: string }} Hold
 * @typedef {Reserved & { to: string, deadline: string, tx_hash?: string, transaction?: { chain_id: number, to: string, data: string } }} Withdrawal
 */

/**
 * @template {Reserved} Item
 * @param {"holds" | "withdrawals"} name
 * @param {Desk} desk
 * @param {(item: Item) => { amount: string, party: (Node | string)[], until: string, hash?: string }} describe
 */
function reservedTable(name, desk, describe) {
  const onlyPending = inputById(`${name}-pending`);

  /** @param {string} address */
  function keyCell(address) {
    const key = desk.keys.known().find(({ session_key }) => session_key === address);
    return key ? untrusted(nameOf(key)) : copyable(address);
  }

  const table = pagedTable(name, {
    /** @type {(limit: number, offset: number) => Promise<Item[]>} */
    read: async (limit, offset) => (await read(desk, `get_${name}`, { limit, offset, status: onlyPending.checked ? "pending" : undefined }))[name],
    version: (item) => item.status,
    cells(item) {
      const { amount, party, until, hash } = describe(item);
      const sequel = item.status === "pending" ? [`until ${timeInWords(until)}`] : hash ? ["in ", copyable(hash)] : [];
      return [
        [timeElement(item.created_at)],
        party,
        item.session_key ? [keyCell(item.session_key)] : [],
        [untrusted(item.reference)],
        [element("span", { class: "badge", "data-state": item.status }, item.status), " ", element("span", { class: "muted sequel" }, ...sequel)],
        [element("strong", {}, `${amount} ${item.asset}`)],
      ];
    },
  });
  onlyPending.onchange = table.restart;
  return table.refresh;
}

/** @param {Desk} desk */
export const holdsTable = (desk) =>
  reservedTable("holds", desk, (/** @type {Hold} */ { amount, settled, status, payer, payee, expires_at }) => ({
    amount: status === "settled" ? `${settled} of ${amount}` : amount,
    party: payer === desk.address ? ["For ", copyable(payee)] : ["From ", copyable(payer)],
    until: expires_at,
  }));

/** @param {Desk} desk */
export const withdrawalsTable = (desk) =>
  reservedTable("withdrawals", desk, (/** @type {Withdrawal} */ { amount, to, deadline, tx_hash }) => ({
    amount,
    party: ["To ", copyable(to)],
    until: deadline,
    hash: tx_hash,
  }));
