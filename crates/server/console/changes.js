// How new terms differ from those that a key has.

import { toUnits } from "./amounts.js";
import { now } from "./broker.js";
import { timeInWords, visible } from "./dom.js";
import { inWords, isLive, limitInWords, namesInWords, rightsInWords, rightsOf, windowSeconds } from "./terms.js";

/**
 * @import { Key } from "./broker.js"
 * @typedef {{ allowance: string, asset: string, period?: string }} Cap
 * @typedef {{ application: string, limits: Cap[], rights: string[], recipients: string[], until: Date }} Terms
 * @typedef {{ words: string, widens: boolean }} Change
 */

/** @type {(these: string[], those: string[]) => string[]} */
const without = (these, those) => these.filter((item) => !those.some((other) => other.toLowerCase() === item.toLowerCase()));

/** @type {(first: Cap, second: Cap) => boolean} */
const isSameKind = (first, second) => first.asset === second.asset && (first.period ?? "") === (second.period ?? "");

/** @type {(key: Key, limits: Cap[]) => Change[]} */
function limitChanges({ allowances, unrestricted }, limits) {
  const changed = limits.flatMap((limit) => {
    const old = allowances.find((it) => isSameKind(it, limit));
    const isNewAsset = !unrestricted && allowances.every(({ asset }) => asset !== limit.asset);
    if (!old) return [{ words: `New limit: ${limitInWords(limit)}.`, widens: isNewAsset }];
    const rise = toUnits(limit.allowance) - toUnits(old.allowance);
    return rise === 0n ? [] : [{ words: `From ${old.allowance} to ${limitInWords(limit)}.`, widens: rise > 0n }];
  });
  const dropped = allowances.filter((old) => !limits.some((limit) => isSameKind(old, limit)));
  const stillSpends = (/** @type {Cap} */ old) => limits.some(({ asset }) => asset === old.asset);
  return [...changed, ...dropped.map((old) => ({ words: `Drops the limit of ${limitInWords(old)}.`, widens: stillSpends(old) }))];
}

/**
 * The ledger knows when something was spent only as far back as the key's longest window for that asset.
 * @type {(key: Key, limits: Cap[]) => Change[]}
 */
function countedFromNow({ allowances }, limits) {
  return limits.flatMap((limit) => {
    const windows = allowances.filter(({ asset, period }) => asset === limit.asset && windowSeconds(period) > 0);
    const longest = windows.sort((first, second) => windowSeconds(first.period) - windowSeconds(second.period)).at(-1);
    if (windowSeconds(limit.period) <= windowSeconds(longest?.period)) return [];
    const start = longest ? `only what the limit of ${limitInWords(longest)} holds` : "nothing";
    return [{ words: `The limit of ${limitInWords(limit)} counts from now, and starts with ${start}.`, widens: true }];
  });
}

/** @type {(before: string[], after: string[]) => Change[]} */
function recipientChanges(before, after) {
  if (after.length === 0) return before.length > 0 ? [{ words: "May now pay anyone.", widens: true }] : [];
  if (before.length === 0) return [{ words: `May now pay only ${inWords.format(after)}.`, widens: false }];
  return [
    ...without(after, before).map((address) => ({ words: `May now also pay ${address}.`, widens: true })),
    ...without(before, after).map((address) => ({ words: `May no longer pay ${visible(address)}.`, widens: false })),
  ];
}

/** @type {(subKeys: Key[], until: Date) => Change[]} */
function subKeyChanges(subKeys, until) {
  const sooner = subKeys.filter((key) => Date.parse(key.own_expires_at ?? key.expires_at) < until.getTime());
  return sooner.length > 0 ? [{ words: `Its sub-keys ${namesInWords(sooner)} will end sooner, unless you renew them too.`, widens: false }] : [];
}

/** @type {(key: Key, terms: Terms, liveSubKeys: Key[]) => Change[]} */
export function changesTo(key, { application, limits, rights, recipients, until }, liveSubKeys) {
  const before = rightsOf(key);
  const [gained, lost] = [without(rights, before.rights), without(before.rights, rights)];
  const changes = [
    until.getTime() !== Date.parse(key.expires_at) && {
      words: `Ends ${timeInWords(until.getTime())}, not ${timeInWords(key.expires_at)}.`,
      widens: until.getTime() > Date.parse(key.expires_at),
    },
    !isLive(key) && { words: `This revives a key that is ${key.status}.`, widens: true },
    Date.parse(key.expires_at) <= now() && { words: "Its limits in total start again from nothing.", widens: true },
    key.paused && { words: "It stays paused until you resume it.", widens: false },
    application !== key.application && { words: `No longer named “${visible(key.application)}”.`, widens: false },
    ...limitChanges(key, limits),
    ...countedFromNow(key, limits),
    gained.length > 0 && { words: `May now ${rightsInWords(gained)}.`, widens: true },
    lost.length > 0 && { words: `May no longer ${rightsInWords(lost)}.`, widens: false },
    ...recipientChanges(before.recipients, recipients),
    ...subKeyChanges(liveSubKeys, until),
  ];
  return changes.filter((change) => change !== false);
}
