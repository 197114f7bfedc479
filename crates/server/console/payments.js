// The wallet's payments, a page at a time or all as CSV.

import { call, paymentPages } from "./broker.js";
import { csvLine, download } from "./csv.js";
import { attempt, byId, copyable, element, inputById, notify, plural, shorten, timeInWords, visible } from "./dom.js";
import { pagedTable } from "./lists.js";
import { nameOf } from "./terms.js";

/** @import { Key, Session, Transaction } from "./broker.js" */

/** @type {(keyof Transaction)[]} */
const COLUMNS = ["id", "created_at", "tx_type", "from_account", "to_account", "asset", "amount", "session_key", "reference", "tx_hash"];

/** @type {Record<string, string>} */
const KINDS = { app_deposit: "stake", app_withdrawal: "app payout", escrow_unlock: "release" };

/** @type {(payment: Transaction, owner: string, payer?: Key) => (Node | string)[][]} */
function cells({ tx_type, from_account, to_account, amount, asset, created_at, session_key, reference, tx_hash }, owner, payer) {
  const outgoing = from_account === owner;
  // A payout leaves an escrow, and was taken from the balance when it was locked there.
  const sign = outgoing ? "−" : to_account === owner ? "+" : "";
  const party = tx_hash ? ["in transaction ", copyable(tx_hash)] : outgoing ? ["to ", copyable(to_account)] : ["from ", copyable(from_account)];
  return [
    [element("strong", sign === "+" ? { class: "incoming" } : {}, `${sign}${amount} ${asset}`)],
    tx_type === "escrow_lock" ? [outgoing ? "set aside" : "set aside for you"] : [`${KINDS[tx_type] ?? tx_type} `, ...party],
    session_key ? [payer ? element("bdi", { title: session_key }, nameOf(payer)) : copyable(session_key)] : [],
    reference ? [element("bdi", {}, visible(reference))] : [],
    [element("time", { class: "muted", datetime: created_at }, timeInWords(created_at))],
  ];
}

/**
 * Wires the section, and gives the function that brings it up to date.
 * @param {Session} session
 */
export function paymentsPanel(session) {
  const [byKey, byAsset] = [inputById("payments-key"), inputById("payments-asset")];
  /** @type {Map<string, Key>} */
  let keys = new Map();
  let offered = "";
  const filter = () => ({ session_key: byKey.value || undefined, asset: byAsset.value || undefined });
  /** @param {Transaction} payment */
  const payerOf = (payment) => keys.get(payment.session_key ?? "");

  const table = pagedTable("payments", session, {
    /** @type {(limit: number, offset: number, before?: number) => Promise<Transaction[]>} */
    read: async (limit, _, before) => (await call("get_payments", { ...filter(), limit, before }, session.token)).payments,
    cells: (payment) => cells(payment, session.address, payerOf(payment)),
    version: (payment) => payerOf(payment)?.application ?? "",
  });

  async function saveAll() {
    const lines = [csvLine([...COLUMNS, "application"])];
    for await (const page of paymentPages(session.token, filter())) {
      if (session.end.signal.aborted) return;
      for (const payment of page) {
        lines.push(csvLine([...COLUMNS.map((name) => String(payment[name] ?? "")), payerOf(payment)?.application ?? ""]));
      }
      if (lines.length % 1000 === 1) notify(`Read ${plural(lines.length - 1, "payment")} so far…`);
    }
    download("payments.csv", lines);
    notify(`Saved ${plural(lines.length - 1, "payment")}.`);
  }

  function offerKeys() {
    const labels = Array.from(keys.values(), (key) => [`${nameOf(key)} (${shorten(key.session_key)})`, key.session_key]).sort();
    if (offered === labels.join()) return;
    offered = labels.join();
    // The chosen key stays on offer, even when it is no longer listed.
    const chosen = byKey.querySelector("option:checked:not([value=''])");
    const options = labels.map(([label, value]) => (value === byKey.value && chosen) || element("option", { value }, label));
    const value = byKey.value;
    byKey.replaceChildren(element("option", { value: "" }, "Any"), ...new Set(chosen ? [...options, chosen] : options));
    byKey.value = value;
  }

  byKey.replaceChildren(element("option", { value: "" }, "Any"));
  byAsset.replaceChildren(element("option", { value: "" }, "Any"), ...session.assets.map((asset) => element("option", {}, asset)));
  // The broker takes one filter at a time.
  for (const [changed, other] of [[byKey, byAsset], [byAsset, byKey]]) {
    changed.onchange = () => {
      other.value = "";
      table.restart();
    };
  }
  byId("payments-csv").onclick = () => attempt(byId("payments-csv"), saveAll);

  return (/** @type {Key[]} */ currentKeys) => {
    keys = new Map(currentKeys.map((key) => [key.session_key, key]));
    offerKeys();
    return table.refresh();
  };
}
