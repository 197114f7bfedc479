// The one path of every change: it ends as done, as refused, or as not known. What is not known is looked up until it is.

import { Refusal, call, isRefusal, now, randomHex, sleep } from "./broker.js";
import { messageOf, timeInWords } from "./dom.js";
import { notify, notifyFailure, showDoubt } from "./notices.js";
import { signCall } from "./signing.js";

/**
 * @import { Session } from "./broker.js"
 * @import { SignedRequest } from "./signing.js"
 * @typedef {object} Change
 * @property {string} what Such as "the payment of 5 usdc".
 * @property {(what: string) => Promise<SignedRequest>} sign
 * @property {() => Promise<boolean>} isMade Looks at the ledger.
 * @property {() => void} done Tells the owner. After a doubt, that may be much later.
 * @property {() => void} [again] Starts over, if the wallet was too slow.
 */

const PAUSES_BEFORE_RESENDING_MS = [500, 2000];
const LOOK_EVERY_MS = 3000;
/** Brokers' clocks differ, and a commit lands a little after it was decided. */
const STALE_MARGIN_MS = 15_000;
const TOOK_EFFECT = ["replayed", "challenge_used"];
/** Every copy of the request would get these. */
const FINAL = ["approval_resolved", "reference_conflict"];
const TOO_SLOW = ["challenge_expired", "invalid_challenge", "stale_timestamp"];

/** The references of the payments that are in doubt, by their terms. @type {Map<string, string>} */
const doubtful = new Map();

/**
 * Throws if the change was declined or refused.
 * @param {Change} change
 * @param {(resolved: Promise<void>) => void} [onDoubt] Called if the outcome is not known yet.
 * @returns {Promise<boolean>} Whether it is done. If not, the owner has been told what is so.
 */
export async function act(change, onDoubt) {
  const request = await change.sign(change.what);
  let isMade;
  try {
    isMade = await send(request, change);
  } catch (refusal) {
    if (!isRefusal(refusal, ...TOO_SLOW)) throw new Error(`The broker refused ${change.what}. ${messageOf(refusal)}`);
    const offer = change.again && { label: "Try again", run: change.again };
    notifyFailure(`Your wallet signed ${change.what} too late, so nothing was changed. You can try again.`, offer);
    return false;
  }
  if (!isMade) {
    const resolved = keepLooking(request, change);
    onDoubt?.(resolved);
    return false;
  }
  change.done();
  return true;
}

/**
 * As `act`, for a method that moves money under a reference. While a payment on the same terms is in doubt, this one
 * takes its reference, so at most one of the two is made.
 * @param {Session} session
 * @param {{ what: string, method: string, terms: object, isMade: (reference: string) => Promise<boolean>, done: () => void }} payment
 * @returns {Promise<string | undefined>} The reference, if it is done.
 */
export async function payOnce(session, { what, method, terms, isMade, done }) {
  const identity = JSON.stringify([method, terms]);
  const reference = doubtful.get(identity) ?? `page-${randomHex(6)}`;
  const change = { what, done, isMade: () => isMade(reference), sign: () => signCall(session, what, method, { ...terms, reference }) };
  const onDoubt = (/** @type {Promise<void>} */ resolved) => {
    doubtful.set(identity, reference);
    resolved.then(() => doubtful.get(identity) === reference && doubtful.delete(identity));
  };
  if (!(await act(change, onDoubt))) return undefined;
  doubtful.delete(identity);
  return reference;
}

/**
 * False if it is not known.
 * @type {(request: SignedRequest, change: Change) => Promise<boolean>}
 */
async function send({ method, params }, { what, isMade }) {
  const failure = await call(method, params).then(() => undefined, (error) => error);
  if (!failure) return true;
  if (failure instanceof Refusal) throw failure;
  notify(`No answer came about ${what}. Looking at what happened…`);
  const look = () => isMade().catch(() => false);
  for (const pause of PAUSES_BEFORE_RESENDING_MS) {
    await sleep(pause);
    if (await look()) return true;
    const again = await call(method, params).then(() => undefined, (error) => error);
    if (!again || isRefusal(again, ...TOOK_EFFECT)) return true;
    // Any other refusal is of this copy alone, and the first may still arrive.
    if (isRefusal(again, ...FINAL)) throw again;
  }
  return look();
}

/**
 * It sends nothing more, since a late copy could undo what the owner does meanwhile.
 * @type {(request: SignedRequest, change: Change) => Promise<void>}
 */
async function keepLooking({ staleAt }, { what, isMade, done }) {
  notify("");
  const hide = showDoubt(`It is not known yet whether ${what} went through. It still can until ${timeInWords(staleAt)}. This page keeps looking.`);
  for (;;) {
    await sleep(LOOK_EVERY_MS);
    const isStale = now() > staleAt + STALE_MARGIN_MS;
    const found = await isMade().catch(() => undefined);
    if (found === undefined || (!found && !isStale)) continue;
    hide();
    return found ? done() : notifyFailure(`The broker shows no sign of ${what}, and it can no longer go through.`);
  }
}
