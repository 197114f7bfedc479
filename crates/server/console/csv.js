// Payments as CSV, byte for byte as `valetkey statement --csv` writes them.

import { plural } from "./dom.js";
import { notify } from "./notices.js";
import { eachPayment } from "./payment-search.js";

/**
 * @import { Payment, Session } from "./broker.js"
 * @import { Filter } from "./payment-search.js"
 */

const COLUMNS = ["id", "created_at", "kind", "asset", "change", "balance", "counterparty", "key_id", "key", "reference", "hold_id", "tx_hash"];
const NUMBER = /^[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity|nan)$/i;
/** A spreadsheet rounds a number of more digits, and drops leading zeros. */
const EXACT_NUMBER = /^(0|[1-9]\d{0,14})$/;

/**
 * Spreadsheets differ in what starts a formula, but none starts with a letter or a digit. One that is set to another
 * separator ignores the quotes, and starts a cell at each of those.
 * @param {string} text
 */
const defuse = (text) =>
  text
    .split(/(?<=[;\t|\n\r])/)
    .map((part, index) => (/^[^\p{Alphabetic}\p{N}]/u.test(index === 0 ? part : part.replace(/^\p{White_Space}+/u, "")) ? `'${part}` : part))
    .join("");

/** Also for text that a spreadsheet would rewrite as a number or a date, such as `007` or `1/2`. */
function keepAsText(text = "") {
  const looksNumeric = /^\d/.test(text) && (NUMBER.test(text) || !/\p{Alphabetic}/u.test(text));
  return looksNumeric && !EXACT_NUMBER.test(text) ? `'${defuse(text)}` : defuse(text);
}

/** @param {(string | number | undefined)[]} cells */
function line(cells) {
  const texts = cells.map((cell) => String(cell ?? ""));
  return `${texts.map((text) => (NUMBER.test(text) ? text : `"${text.replaceAll('"', '""')}"`)).join(",")}\n`;
}

/** @param {Payment} payment */
const lineOf = ({ id, created_at, kind, asset, change, balance, counterparty, key, reference, hold_id, tx_hash }) =>
  line([id, created_at, defuse(kind), defuse(asset), change, balance, counterparty, key?.id, keepAsText(key?.name), keepAsText(reference), hold_id, tx_hash]);

/** @type {(session: Session, filter: Filter, name: string) => Promise<void>} Oldest first. */
export async function downloadCsv(session, filter, name) {
  /** @type {string[]} */
  const lines = [];
  const onProgress = (/** @type {number} */ count) => count % 2000 === 0 && notify(`Read ${plural(count, "payment")} so far…`);
  await eachPayment(session, filter, (payment) => lines.push(lineOf(payment)), onProgress);
  const href = URL.createObjectURL(new Blob([line(COLUMNS), lines.reverse().join("")], { type: "text/csv;charset=utf-8" }));
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
  notify(`Saved ${plural(lines.length, "payment")}.`);
}
