// What the wallet holds, and what of its money is set aside.

import { fromUnits, toUnits } from "./amounts.js";
import { PAGE_ITEMS, read } from "./broker.js";
import { byId, element, keepRows } from "./dom.js";

/**
 * @import { Amount } from "./broker.js"
 * @import { Desk } from "./dashboard.js"
 * @import { Hold } from "./lists.js"
 */

/** @param {Desk} desk */
export function balancesList(desk) {
  const showRows = keepRows(byId("balances"));
  const pending = { status: "pending", limit: PAGE_ITEMS };

  /** @type {(balance: Amount, aside: string) => HTMLElement} */
  const row = ({ amount, asset }, aside) =>
    element("li", { class: "card" }, element("p", {}, element("strong", {}, amount), ` ${asset}`), element("p", { class: "muted" }, aside));

  return async () => {
    /** @type {[{ ledger_balances: Amount[] }, { holds: Hold[] }, { withdrawals: Amount[] }]} */
    const [{ ledger_balances }, { holds }, { withdrawals }] = await Promise.all([
      read(desk, "get_ledger_balances"),
      read(desk, "get_holds", pending),
      desk.confirmations === undefined ? { withdrawals: [] } : read(desk, "get_withdrawals", pending),
    ]);
    const reserved = [...holds.filter(({ payer }) => payer === desk.address), ...withdrawals];
    const hasMore = holds.length === PAGE_ITEMS || withdrawals.length === PAGE_ITEMS;
    showRows(
      ledger_balances.map((balance) => {
        const units = reserved.filter(({ asset }) => asset === balance.asset).reduce((sum, { amount }) => sum + toUnits(amount), 0n);
        const aside = units > 0n ? `available, and ${hasMore ? "at least " : ""}${fromUnits(units)} more set aside` : "available";
        return [JSON.stringify([balance, aside]), () => row(balance, aside)];
      }),
    );
  };
}
