// What a key's terms mean, and how they are put in words.

import { share, toUnits } from "./amounts.js";
import { now } from "./broker.js";
import { plural, timeInWords, visible } from "./dom.js";

/** @import { Key, Limit } from "./broker.js" */

const NAMES_IN_A_SENTENCE = 5;
export const NEARLY_SPENT = 800;
export const inWords = new Intl.ListFormat("en");

/** @type {Record<string, string>} */
const PERIOD_WORDS = { tx: "a payment", second: "a second", minute: "a minute", hour: "an hour", day: "a day", week: "a week" };

/** @type {Record<string, string>} */
export const OPERATIONS = {
  transfer: "make transfers",
  hold: "make holds",
  "app.create": "open app sessions",
  "app.submit": "play in app sessions",
  settle: "settle holds",
  rotate: "rotate itself",
};

/** @type {Record<string, string>} */
const POWERS = {
  "may:ask": "ask for more",
  "may:delegate": "make sub-keys",
  "may:withdraw": "withdraw to the chain",
  "may:pause": "pause other keys",
  "may:refund": "refund payments",
};

export const READ_ONLY = "ledger.readonly";

/** @param {Key} key */
export const isLive = (key) => key.status === "active" || key.status === "exhausted";

/** @param {Key} key It was never allowed to spend anything, nor to settle a hold. */
export const isWatchOnly = ({ allowances, permissions }) =>
  allowances.length > 0 && allowances.every(({ allowance }) => allowance === "0") && !permissions.includes("settle");

/**
 * As the command line spells it. A sub-key's name is its parent's choice, so it must not pass for an application.
 * @param {Key} key
 */
export const nameOf = (key) => visible(key.parent ? `${key.application}/${key.name ?? "sub-key"}` : key.application);

/** @param {Key[]} keys */
export function namesInWords(keys) {
  const names = keys.slice(0, NAMES_IN_A_SENTENCE).map((key) => `“${nameOf(key)}”`);
  const others = keys.length - names.length;
  return inWords.format(others > 0 ? [...names, plural(others, "other key")] : names);
}

/** @param {string} [period] */
export const periodInWords = (period) => (period ? (PERIOD_WORDS[period] ?? `in any ${period}`) : "in total");

/** @type {Record<string, number>} */
const SECONDS = { s: 1, m: 60, h: 3600, d: 86_400, w: 604_800 };

/**
 * The length of a rolling window, such as "day" or "36h". It is 0 for a total, and for a cap on one payment.
 * @param {string} [period]
 */
export function windowSeconds(period = "") {
  const [, count, unit = ""] = /^(\d*)([a-z])/i.exec(period) ?? [];
  return Number(count || 1) * (SECONDS[unit.toLowerCase()] ?? 0);
}

/** @param {{ allowance: string, asset: string, period?: string }} limit */
export const limitInWords = ({ allowance, asset, period }) => `${allowance} ${asset} ${periodInWords(period)}`;

/**
 * In thousandths. A cap on one payment is never used up, and nor is a limit of nothing.
 * @param {Limit} limit
 */
export const shareUsed = ({ used, allowance, period }) => (period === "tx" || allowance === "0" ? 0 : share(toUnits(used), toUnits(allowance)));

/** @param {Key} key */
export const mostUsed = (key) => Math.max(0, ...key.allowances.map(shareUsed));

/**
 * The assets whose only limit is on a single payment.
 * @param {{ asset: string, period?: string }[]} limits
 */
export const uncappedAssets = (limits) =>
  [...new Set(limits.map(({ asset }) => asset))].filter((asset) =>
    limits.every((limit) => limit.asset !== asset || limit.period === "tx"),
  );

/**
 * What the key may do, as items of a scope, and whom it may pay: anyone, if there are no recipients.
 * @param {Key} key
 */
export function rightsOf({ scope, permissions, powers }) {
  const items = scope.split(",").map((item) => item.trim());
  const lower = items.map((item) => item.toLowerCase());
  const named = Object.keys(OPERATIONS).filter((operation) => lower.includes(operation));
  // A scope that names no operation is a label, and allows all that spend.
  const operations = named.length > 0 || lower.includes(READ_ONLY) ? named : permissions;
  const recipients = items.flatMap((item) => /^to\s*:\s*(.*)$/is.exec(item)?.slice(1) ?? []);
  return { rights: [...operations, ...powers.map((power) => `may:${power}`)], recipients };
}

/** @param {string[]} rights */
export const rightsInWords = (rights) => inWords.format(rights.map((right) => OPERATIONS[right] ?? POWERS[right] ?? right));

/** @param {string} expiresAt */
export function timeLeft(expiresAt) {
  const minutes = Math.floor((Date.parse(expiresAt) - now()) / 60_000);
  const hours = Math.floor(minutes / 60);
  if (Number.isNaN(minutes)) return expiresAt;
  if (hours >= 48) return `${Math.floor(hours / 24)} days`;
  if (hours >= 1) return `${hours} h ${minutes % 60} min`;
  return minutes >= 1 ? `${minutes} min` : "under a minute";
}

/** @type {Record<string, string>} */
const REFUSED_FOR = {
  allowance_exceeded: "going over a limit",
  insufficient_funds: "lack of funds",
  recipient_denied: "a payee that it may not pay",
  scope_denied: "something that it may not do",
  session_paused: "being paused",
};

/** @param {NonNullable<Key["refusals"]>} refusals */
export const refusalsInWords = ({ count, reason, at }) =>
  `was refused ${count === 1 ? "once," : `${count} times, last`} for ${REFUSED_FOR[reason] ?? visible(reason)}, on ${timeInWords(at)}`;
