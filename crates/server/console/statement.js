// A month's account: from the opening balance, by each key's spending, to the closing one. It adds up as `valetkey statement` does.

import { fromUnits, toUnits } from "./amounts.js";
import { now, read } from "./broker.js";
import { onPress } from "./controls.js";
import { downloadCsv } from "./csv.js";
import { byId, element, inputById, plural, untrusted } from "./dom.js";
import { familyOf } from "./family.js";
import { eachPayment, readPayments } from "./payment-search.js";
import { nameOf } from "./terms.js";

/**
 * @import { Amount, Key, Payment } from "./broker.js"
 * @import { Desk } from "./dashboard.js"
 * @typedef {{ name: string, net: bigint, approved: bigint, staked: bigint }} Spending  What left on one key's account.
 * @typedef {{ closing: bigint, lines: Map<string, bigint>, keys: Map<number, Spending> }} Account  `lines` are changes to the balance.
 */

const MONTHS_OFFERED = 36;
const LINES = ["Came in", "Spent by keys", "Approved for keys", "Staked by keys", "Spent by the wallet", "Staked by the wallet", "Debited by the operator"];
const monthNames = new Intl.DateTimeFormat("en", { month: "long", year: "numeric", timeZone: "UTC" });

/** @param {Payment} payment */
function lineOf({ key, kind, change }) {
  if (kind === "stake") return key ? "Staked by keys" : "Staked by the wallet";
  if (key) return kind === "approved_payment" ? "Approved for keys" : "Spent by keys";
  if (kind === "operator_debit") return "Debited by the operator";
  const isOwnSpending = change.startsWith("-") || kind === "hold_return" || kind === "withdrawal_return";
  return isOwnSpending ? "Spent by the wallet" : "Came in";
}

/** @type {(accounts: Map<string, Account>, payment: Payment) => void} Payments must come newest first. */
function add(accounts, payment) {
  const { id, asset, kind, key, balance } = payment;
  if (balance === undefined) throw new Error(`The broker does not say what payment ${id} left in the wallet.`);
  const account = accounts.get(asset) ?? emptyAccount(balance);
  const change = toUnits(payment.change);
  accounts.set(asset, account);
  account.lines.set(lineOf(payment), (account.lines.get(lineOf(payment)) ?? 0n) + change);
  if (!key) return;
  const spending = account.keys.get(key.id) ?? { name: key.name, net: 0n, approved: 0n, staked: 0n };
  account.keys.set(key.id, spending);
  if (kind === "approved_payment") spending.approved -= change;
  else if (kind === "stake") spending.staked -= change;
  else spending.net -= change;
}

/** @type {(closing: string) => Account} */
const emptyAccount = (closing) => ({ closing: toUnits(closing), lines: new Map(), keys: new Map() });

/** @param {bigint} units */
const figure = (units) => fromUnits(units).replace("-", "−");

/** @type {(asset: string, account: Account, keys: Key[]) => HTMLElement} */
function accountView(asset, account, keys) {
  const opening = [...account.lines.values()].reduce((balance, change) => balance - change, account.closing);
  /** @type {(name: string, text: string, kind?: string) => HTMLElement} */
  const entry = (name, text, kind = "") => element("div", { class: kind }, element("dt", {}, name), element("dd", {}, `${text} ${asset}`));
  const changes = LINES.flatMap((name) => {
    const change = account.lines.get(name) ?? 0n;
    return change === 0n ? [] : [entry(name, `${change > 0n ? "+" : ""}${figure(change)}`)];
  });
  const summary = element("dl", {}, entry("Opening balance", figure(opening)), ...changes, entry("Closing balance", figure(account.closing), "total"));
  return element("div", { class: "account" }, element("h3", {}, asset), summary, account.keys.size > 0 ? keysView(asset, account.keys, keys) : "");
}

/** @type {(asset: string, spent: Map<number, Spending>, keys: Key[]) => HTMLElement} Each key is followed by those below it. */
function keysView(asset, spent, keys) {
  const family = familyOf(keys);
  const known = new Set(keys.map(({ id }) => id));
  const headings = ["Net spending", "With sub-keys", "Approved", "Staked"];
  /** @type {(name: string, depth: number, own?: Spending, subtotal?: bigint) => HTMLElement} */
  function row(name, depth, own, subtotal) {
    const sums = [own?.net ?? 0n, subtotal, own?.approved || undefined, own?.staked || undefined];
    const cells = sums.map((sum, column) => element("td", { class: "number", "data-name": headings[column] }, ...(sum === undefined ? [] : [figure(sum)])));
    return element("tr", { "data-depth": String(depth) }, element("th", { scope: "row" }, untrusted(name)), ...cells);
  }
  /** @type {(key: Key, depth: number) => HTMLElement[]} */
  function rowsOf(key, depth) {
    const below = [...family.childrenOf(key)].reverse().flatMap((child) => rowsOf(child, depth + 1));
    if (below.length === 0) return spent.has(key.id) ? [row(nameOf(key), depth, spent.get(key.id))] : [];
    const subtotal = [key, ...family.below(key)].reduce((sum, { id }) => sum + (spent.get(id)?.net ?? 0n), 0n);
    return [row(nameOf(key), depth, spent.get(key.id), subtotal), ...below];
  }
  const rows = [
    ...[...family.childrenOf()].reverse().flatMap((key) => rowsOf(key, 0)),
    ...[...spent].filter(([id]) => !known.has(id)).map(([, own]) => row(own.name, 0, own)),
  ];
  const head = element("tr", {}, element("th", {}, "Key"), ...headings.map((heading) => element("th", { class: "number" }, heading)));
  return element("table", { class: "list", "aria-label": `${asset} by key` }, element("thead", {}, head), element("tbody", {}, ...rows));
}

/** @param {Desk} desk */
export function statementPanel(desk) {
  const month = inputById("statement-month");
  const today = new Date(now());
  for (let back = 0; back < MONTHS_OFFERED; back++) {
    const first = new Date(Date.UTC(today.getUTCFullYear(), today.getUTCMonth() - back));
    month.append(element("option", { value: first.toISOString().slice(0, 7) }, monthNames.format(first)));
  }

  function period() {
    const [year, number] = month.value.split("-").map(Number);
    return { since: Date.UTC(year, number - 1) / 1000, until: Date.UTC(year, number) / 1000 };
  }

  /** @param {string} text */
  const say = (text) => byId("statement").replaceChildren(element("p", { class: "muted" }, text));

  async function draw() {
    const { since, until } = period();
    /** @type {Map<string, Account>} */
    const accounts = new Map();
    await eachPayment(desk, { since, until }, (payment) => add(accounts, payment), (count) => say(`Read ${plural(count, "payment")} so far…`));
    /** @type {{ ledger_balances: Amount[] }} */
    const { ledger_balances } = await read(desk, "get_ledger_balances");
    for (const { asset } of ledger_balances.filter((it) => !accounts.has(it.asset))) {
      const [last] = await readPayments(desk, { asset, until: since, limit: 1 });
      if (last?.balance) accounts.set(asset, emptyAccount(last.balance));
    }
    await desk.keys.readOlder();
    const name = monthNames.format(since * 1000);
    say(accounts.size === 0 ? `The wallet held nothing in ${name}.` : `${name}, by the clock of UTC.`);
    byId("statement").append(...[...accounts].sort().map(([asset, account]) => accountView(asset, account, desk.keys.known())));
  }

  onPress(byId("statement-show"), () =>
    draw().catch((error) => {
      say("The statement could not be read.");
      throw error;
    }),
  );
  onPress(byId("statement-csv"), () => downloadCsv(desk, period(), `statement-${month.value}.csv`));
}
