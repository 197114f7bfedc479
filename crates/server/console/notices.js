// What the page tells the owner: how an action has ended, what the wallet has yet to answer, and what is not known.

import { byId, element, messageOf } from "./dom.js";

/** @typedef {{ label: string, run: () => void }} Offer */

const NOTICE_MS = 8000;
const DECLINED = 4001;
let noticeTimer = 0;
/** What the wallet's open prompt is for. */
let prompted = "";

/** The owner has declined in the wallet, or has stopped waiting for it. */
export class Stopped extends Error {}

/** @type {(offer: Offer) => HTMLElement} */
const offerButton = ({ label, run }) => Object.assign(element("button", { type: "button" }, label), { onclick: run });

/** @param {string} text It fades. */
export function notify(text) {
  clearTimeout(noticeTimer);
  byId("notice").className = "";
  byId("notice").textContent = text;
  noticeTimer = setTimeout(() => byId("notice").replaceChildren(), NOTICE_MS);
}

/** @type {(text: string, kind: string, offer?: Offer) => void} It stays until the next notice. */
function notifyLastingly(text, kind, offer) {
  clearTimeout(noticeTimer);
  const offers = [...(offer ? [offer] : []), { label: "Dismiss", run: () => notify("") }];
  byId("notice").className = kind;
  byId("notice").replaceChildren(element("span", {}, text), ...offers.map(offerButton));
}

/** @type {(text: string, offer?: Offer) => void} */
export const notifyFailure = (text, offer) => notifyLastingly(text, "failed", offer);

/** @type {(text: string) => void} For what has been done, but leaves something to do. */
export const notifyUnfinished = (text) => notifyLastingly(text, "unfinished");

/**
 * Shows `text`, beside any other notice, until the function that it gives is called.
 * @param {string} text
 */
export function showDoubt(text) {
  const line = element("p", { class: "unfinished" }, element("span", {}, text));
  const remove = () => line.remove();
  line.append(offerButton({ label: "Dismiss", run: remove }));
  byId("doubts").append(line);
  return remove;
}

/** @param {Element} control Notices go to the other half of the window. */
export function keepClearOf(control) {
  byId("notices").dataset.side = control.getBoundingClientRect().top < innerHeight / 2 ? "bottom" : "top";
}

const stillWaiting = () => `Your wallet has yet to answer about ${prompted}. Answer it there, or press Cancel, and then try again.`;

export function remindOfPrompt() {
  if (prompted) notifyFailure(stillWaiting());
}

/**
 * Asks the wallet one thing at a time, and lets the owner stop waiting.
 * @template Answer
 * @param {string} what Such as "the payment of 5 usdc".
 * @param {() => Promise<Answer>} ask
 * @param {string} ifCancelled A signature that comes later is never sent, but the wallet sends a transaction itself.
 * @returns {Promise<Answer>}
 */
export async function waitForWallet(what, ask, ifCancelled = "Nothing was changed.") {
  if (prompted) throw new Stopped(stillWaiting());
  prompted = what;
  try {
    return await new Promise((resolve, reject) => {
      const cancel = { label: "Cancel", run: () => reject(new Stopped(`You stopped waiting for your wallet. ${ifCancelled}`)) };
      byId("prompt").replaceChildren(element("span", {}, `Waiting for your wallet to confirm ${what}…`), offerButton(cancel));
      ask().then(resolve, (error) => reject(isDeclined(error) ? new Stopped(`You declined ${what} in your wallet.`) : error));
    });
  } finally {
    if (byId("notice").firstChild?.textContent === stillWaiting()) notify("");
    prompted = "";
    byId("prompt").replaceChildren();
  }
}

/** @param {any} error Not every wallet gives EIP-1193's code. */
const isDeclined = (error) => error?.code === DECLINED || /user (rejected|denied)|rejected by user/i.test(messageOf(error));
