// The one path of every change: it ends as done, as refused, or as not known. What is not known is looked up until it is.

import { Refusal, call, isRefusal, now, sleep } from "./broker.js";
import { messageOf, timeInWords } from "./dom.js";
import { notify, notifyFailure, showDoubt } from "./notices.js";

/**
 * @import { SignedRequest } from "./signing.js"
 * @typedef {object} Change
 * @property {string} what Such as "the payment of 5 usdc".
 * @property {(what: string) => Promise<SignedRequest>} sign
 * @property {() => Promise<boolean>} isMade Looks at the ledger.
 * @property {(result?: any) => void} done Tells the owner. After a doubt, that may be much later, and without the result.
 * @property {string} [reference] A payment's.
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

/** What stops the looking for each payment that is in doubt, by its reference and terms. @type {Map<string, AbortController>} */
const lookouts = new Map();

/**
 * Throws if the change was declined or refused.
 * @param {Change} change
 * @returns {Promise<boolean>} Whether it is done. If not, the owner has been told what is so.
 */
export async function act(change) {
  const request = await change.sign(change.what);
  let made;
  try {
    made = await send(request, change);
  } catch (refusal) {
    if (!isRefusal(refusal, ...TOO_SLOW)) throw new Error(`The broker refused ${change.what}. ${messageOf(refusal)}`, { cause: refusal });
    const offer = change.again && { label: "Try again", run: change.again };
    notifyFailure(`Your wallet signed ${change.what} too late, so nothing was changed. You can try again.`, offer);
    return false;
  }
  // This try speaks for any earlier one at the same payment.
  lookouts.get(`${change.reference} ${change.what}`)?.abort();
  if (made) change.done(made.result);
  else keepLooking(request, change);
  return made !== undefined;
}

/**
 * Gives nothing if the outcome is not known.
 * @type {(request: SignedRequest, change: Change) => Promise<{ result?: unknown } | undefined>}
 */
async function send({ method, params }, { what, isMade }) {
  /** @param {(error: unknown) => boolean} isVerdict */
  async function sendOnce(isVerdict) {
    try {
      return { result: await call(method, params) };
    } catch (error) {
      // Even the first try can be a repeat, since a browser may send a request again when its connection drops.
      if (isRefusal(error, ...TOOK_EFFECT)) return {};
      if (isVerdict(error)) throw error;
      return undefined;
    }
  }
  const look = async () => ((await isMade().catch(() => false)) ? {} : undefined);

  let made = await sendOnce((error) => error instanceof Refusal);
  for (const pause of PAUSES_BEFORE_RESENDING_MS) {
    if (made) return made;
    notify(`No answer came about ${what}. Looking at what happened…`);
    await sleep(pause);
    // Any other refusal is of this copy alone, and the first may still arrive.
    made = (await look()) ?? (await sendOnce((error) => isRefusal(error, ...FINAL)));
  }
  return made ?? look();
}

/**
 * It sends nothing more, since a late copy could undo what the owner does meanwhile.
 * @type {(request: SignedRequest, change: Change) => Promise<void>}
 */
async function keepLooking({ staleAt }, { what, reference, isMade, done }) {
  notify("");
  const hide = showDoubt(`It is not known yet whether ${what} went through. It still can until ${timeInWords(staleAt)}. This page keeps looking.`);
  const lookout = new AbortController();
  lookout.signal.onabort = hide;
  if (reference) lookouts.set(`${reference} ${what}`, lookout);
  for (;;) {
    await sleep(LOOK_EVERY_MS);
    const isStale = now() > staleAt + STALE_MARGIN_MS;
    const found = await isMade().catch(() => undefined);
    if (lookout.signal.aborted) return;
    if (found === undefined || (!found && !isStale)) continue;
    hide();
    return found ? done() : notifyFailure(`The broker shows no sign of ${what}, and it can no longer go through.`);
  }
}
