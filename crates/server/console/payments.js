// The wallet's payments: what each did to the balance, and finding the ones that the owner is after.

import { attempt, button, copyable, onPress } from "./controls.js";
import { downloadCsv } from "./csv.js";
import { byId, element, inputById, setText, shorten, timeElement, untrusted } from "./dom.js";
import { familyOf } from "./family.js";
import { pagedTable } from "./paged-table.js";
import { paymentSearch } from "./payment-search.js";
import { isRefundable, refund } from "./refund.js";
import { nameOf } from "./terms.js";

/**
 * @import { Key, Payment } from "./broker.js"
 * @import { Desk, Snapshot } from "./dashboard.js"
 * @import { Filter } from "./payment-search.js"
 */

const DAY_SECS = 86_400;
/** @type {Record<string, string>} */
const KINDS = {
  payment: "Payment",
  approved_payment: "Approved payment",
  hold: "Hold",
  hold_return: "Hold returned",
  hold_settlement: "Settled hold",
  refund: "Refund",
  withdrawal: "Withdrawal",
  withdrawal_return: "Withdrawal returned",
  withdrawal_paid: "Withdrawal paid out",
  stake: "Stake",
  stake_return: "App payout",
  deposit: "Deposit",
  operator_debit: "Debit by the operator",
};

/** @type {(desk: Desk, payment: Payment) => (Node | string)[][]} */
function cells(desk, payment) {
  const { id, kind, asset, change, balance, counterparty, key, reference, refund_of, tx_hash, created_at } = payment;
  const rises = change !== "0" && !change.startsWith("-");
  const giveBack = button("Refund", () => refund(desk, payment));
  giveBack.setAttribute("aria-label", `Refund payment ${id}`);
  return [
    [timeElement(created_at)],
    [
      `${KINDS[kind] ?? kind}${refund_of ? ` of ${refund_of}` : ""}`,
      ...(counterparty ? [rises ? " from " : " to ", copyable(counterparty)] : []),
      ...(tx_hash ? [" in ", copyable(tx_hash)] : []),
      ...(isRefundable(payment) ? [" ", giveBack] : []),
    ],
    key ? [untrusted(key.name)] : [],
    reference ? [untrusted(reference)] : [],
    [element("strong", rises ? { class: "incoming" } : {}, `${rises ? "+" : ""}${change.replace("-", "−")} ${asset}`)],
    balance ? [element("span", { class: "muted" }, balance)] : [],
  ];
}

/**
 * The start of the day in a date field, in Unix seconds. It is the owner's own day, as the times in the table are.
 * @type {(field: HTMLInputElement, daysLater?: number) => number | undefined}
 */
function startOfDay({ value }, daysLater = 0) {
  const day = new Date(`${value}T00:00`);
  day.setDate(day.getDate() + daysLater);
  // A year that is still being typed lies far back.
  return day.getTime() > DAY_SECS * 1000 ? day.getTime() / 1000 : undefined;
}

/**
 * Wires the section, and gives the function that brings it up to date.
 * @param {Desk} desk
 */
export function paymentsPanel(desk) {
  const [byKey, byAsset] = [inputById("payments-key"), inputById("payments-asset")];
  let search = paymentSearch(desk, {});
  let shown = "";
  let offered = "";
  const table = pagedTable("payments", {
    read: (limit, _, before) => search.page(limit, before),
    cells: (/** @type {Payment} */ payment) => cells(desk, payment),
  });

  /** @returns {Filter} */
  function readFilter() {
    const keys = desk.keys.known();
    const key = keys.find(({ id }) => String(id) === byKey.value);
    const below = key && inputById("payments-sub-keys").checked ? familyOf(keys).below(key) : [];
    return {
      since: startOfDay(inputById("payments-since")),
      until: startOfDay(inputById("payments-until"), 1),
      asset: byAsset.value || undefined,
      reference: inputById("payments-reference").value || undefined,
      keyIds: byKey.value ? new Set([Number(byKey.value), ...below.map(({ id }) => id)]) : undefined,
    };
  }

  /** Searches anew if the filter has changed, as it also does when the chosen key gains a sub-key. */
  function applyFilter() {
    const filter = readFilter();
    const identity = JSON.stringify({ ...filter, keyIds: filter.keyIds && [...filter.keyIds] });
    if (identity === shown) return;
    shown = identity;
    search.abandon();
    search = paymentSearch(desk, filter);
    const exactly = filter.reference ? " A reference must be given whole." : "";
    setText(byId("payments-none"), identity === "{}" ? "This wallet has no payments yet." : `No payment fits.${exactly}`);
    table.restart();
  }

  /** @param {Key[]} keys */
  function offerKeys(keys) {
    const labels = keys.map((key) => [`${nameOf(key)} (${shorten(key.session_key)})`, String(key.id)]).sort();
    if (offered === labels.join()) return;
    offered = labels.join();
    // The chosen key stays on offer, even when it is no longer listed.
    const chosen = byKey.querySelector("option:checked:not([value=''])");
    const options = labels.map(([label, value]) => (value === byKey.value && chosen) || element("option", { value }, label));
    const value = byKey.value;
    byKey.replaceChildren(element("option", { value: "" }, "Any"), ...new Set(chosen ? [...options, chosen] : options));
    byKey.value = value;
  }

  byAsset.append(...desk.assets.map(({ symbol }) => element("option", {}, symbol)));
  const form = byId("payments-filter");
  form.onsubmit = (event) => event.preventDefault();
  form.oninput = ({ target }) => {
    applyFilter();
    // Sub-keys that ended long ago have paid too.
    if (target === byKey && desk.keys.mayHaveOlder()) attempt(byKey, () => desk.keys.readOlder().then(applyFilter));
  };
  onPress(byId("payments-csv"), async () => {
    if (byKey.value) await desk.keys.readOlder();
    await downloadCsv(desk, readFilter(), "payments.csv");
  });

  return (/** @type {Snapshot} */ { keys }) => {
    offerKeys(keys);
    applyFilter();
    // A long search must not hold up the rest of the page.
    if (!byId("payments").hasAttribute("aria-busy")) return table.refresh();
  };
}
