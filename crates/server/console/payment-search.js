// Finding payments by several filters at once. The broker takes the dates and one other, and the rest are applied here.

import { PAGE_ITEMS, read } from "./broker.js";

/**
 * @import { Payment, Session } from "./broker.js"
 * @typedef {{ since?: number, until?: number, asset?: string, reference?: string, keyIds?: Set<number> }} Filter
 */

/** For more keys, reading all of the wallet's payments takes fewer calls than asking about each key. */
const KEYS_ASKED_ABOUT = 20;
const REFERENCE_BYTES = 128;

/** @type {(filter: Filter, payment: Payment) => boolean} All but the dates. */
const fits = ({ asset, reference, keyIds }, payment) =>
  (asset ?? payment.asset) === payment.asset && (reference ?? payment.reference) === payment.reference && (!keyIds || keyIds.has(payment.key?.id ?? 0));

/** @type {(session: Session, query: object) => Promise<Payment[]>} */
export const readPayments = async (session, query) => (await read(session, "get_payments", { limit: PAGE_ITEMS, ...query })).payments;

/** @type {(filter: Filter) => object[]} Together they give every payment that fits. */
function queriesFor({ since, until, asset, reference, keyIds }) {
  if (reference !== undefined) return new TextEncoder().encode(reference).length > REFERENCE_BYTES ? [] : [{ since, until, reference }];
  if (keyIds && keyIds.size <= KEYS_ASKED_ABOUT) return Array.from(keyIds, (key_id) => ({ since, until, key_id }));
  return [{ since, until, asset }];
}

/**
 * Reads, newest first, the payments that fit `filter` and lie before the id `before`.
 * @param {Session} session
 * @param {Filter} filter
 * @param {number} [before]
 */
function paymentReader(session, filter, before) {
  /** Each has given every payment from the id `reached` up. */
  const streams = queriesFor(filter).map((query) => ({ query, reached: before ?? Infinity }));
  /** @type {Payment[]} */
  let waiting = [];
  const frontier = () => Math.max(0, ...streams.map(({ reached }) => reached));

  return {
    isFinished: () => frontier() === 0,

    /** The next ones, which may be none. A failure loses nothing. One call at a time. */
    async next() {
      const front = frontier();
      const due = streams.filter(({ reached }) => reached === front);
      const pages = await Promise.all(due.map(({ query }) => readPayments(session, { ...query, before: front < Infinity ? front : undefined })));
      pages.forEach((page, index) => (due[index].reached = page.length < PAGE_ITEMS ? 0 : page[PAGE_ITEMS - 1].id));
      const found = [...waiting, ...pages.flat().filter((payment) => fits(filter, payment))].sort((first, second) => second.id - first.id);
      // Another stream may still have a payment that belongs above the rest.
      waiting = found.filter(({ id }) => id < frontier());
      return found.slice(0, found.length - waiting.length);
    },
  };
}

/**
 * Calls `visit` for every payment that fits, newest first, and `onProgress` with their number so far.
 * @type {(session: Session, filter: Filter, visit: (payment: Payment) => void, onProgress?: (count: number) => void) => Promise<void>}
 */
export async function eachPayment(session, filter, visit, onProgress) {
  const reader = paymentReader(session, filter);
  for (let count = 0; !reader.isFinished(); ) {
    const page = await reader.next();
    page.forEach(visit);
    count += page.length;
    if (!reader.isFinished()) onProgress?.(count);
  }
}

/**
 * One search, which keeps what it has found. So keeping it current costs one call, however sparse its matches are.
 * @param {Session} session
 * @param {Filter} filter
 */
export function paymentSearch(session, filter) {
  /** @type {Payment[]} */
  let found = [];
  /** The wallet's newest payment that has been looked at. */
  let newest = 0;
  /** @type {ReturnType<typeof paymentReader> | undefined} */
  let reader;
  let isAbandoned = false;
  /** @type {Promise<unknown>} */
  let queue = Promise.resolve();

  /** @type {(limit: number, before?: number) => Promise<Payment[]>} */
  async function page(limit, before = Infinity) {
    if (before === Infinity || !reader) {
      const recent = await readPayments(session, { since: filter.since, until: filter.until, limit: reader ? PAGE_ITEMS : 1, after: reader ? newest : undefined });
      if (recent.length === PAGE_ITEMS) {
        // So much is new that starting over is quicker.
        reader = undefined;
        return page(limit, before);
      }
      newest = recent.at(-1)?.id ?? newest;
      found = reader ? [...recent.filter((payment) => fits(filter, payment)).reverse(), ...found] : [];
      reader ??= paymentReader(session, filter, newest + 1);
    }
    const older = () => found.filter(({ id }) => id < before);
    while (older().length < limit && !reader.isFinished() && !isAbandoned) found.push(...(await reader.next()));
    return older().slice(0, limit);
  }

  return {
    /** @type {typeof page} */
    page(limit, before) {
      const mine = queue.then(() => page(limit, before));
      queue = mine.catch(() => {});
      return mine;
    },
    abandon: () => (isAbandoned = true),
  };
}
