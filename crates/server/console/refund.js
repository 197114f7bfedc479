// Giving back a payment that the wallet has received.

import { act } from "./actions.js";
import { checkAmount, fromUnits, toUnits } from "./amounts.js";
import { isRefusal } from "./broker.js";
import { ask } from "./dialog.js";
import { element, shorten } from "./dom.js";
import { notify } from "./notices.js";
import { eachPayment } from "./payment-search.js";
import { signCall } from "./signing.js";

/**
 * @import { Payment } from "./broker.js"
 * @import { Desk } from "./dashboard.js"
 */

/** @param {Payment} payment */
export const isRefundable = ({ kind, change }) => (kind === "payment" || kind === "hold_settlement") && !change.startsWith("-");

/** References that something other than a payment has taken. @type {Set<string>} */
const taken = new Set();

/** @type {(desk: Desk, reference: string) => Promise<Payment | undefined>} Anyone can pay the wallet under the same reference. */
async function paidUnder(desk, reference) {
  /** @type {Payment[]} */
  const own = [];
  await eachPayment(desk, { reference }, (payment) => payment.from_account === desk.address && own.push(payment));
  return own[0];
}

/**
 * What the page has refunded of a payment, and the reference for the next refund. References are numbered, so a refund that
 * the owner has not been shown yet has the same one, from any browser, and only one of the two is made.
 * @type {(desk: Desk, id: number) => Promise<{ refunded: bigint, reference: string }>}
 */
async function refundsSoFar(desk, id) {
  let refunded = 0n;
  for (let number = 1; ; number++) {
    const reference = `refund-${id}-${number}`;
    const earlier = await paidUnder(desk, reference);
    if (!earlier && !taken.has(reference)) return { refunded, reference };
    if (earlier?.refund_of === id) refunded += toUnits(earlier.amount);
  }
}

/** @type {(desk: Desk, payment: Payment) => Promise<void>} */
export async function refund(desk, { id, amount: paid, asset, counterparty = "" }) {
  const { refunded, reference } = await refundsSoFar(desk, id);
  const left = toUnits(paid) - refunded;
  if (left === 0n) throw new Error(`All of payment ${id} has been refunded.`);
  const field = element("input", { inputmode: "decimal", value: fromUnits(left) });
  function check() {
    const amount = field.value.trim();
    checkAmount(amount, asset, desk.assets.find(({ symbol }) => symbol === asset)?.decimals);
    if (toUnits(amount) === 0n || toUnits(amount) > left) throw new Error(`Give more than nothing, and at most ${fromUnits(left)}.`);
  }
  const body = [
    `The payment was ${paid} ${asset}. The money goes back to ${counterparty}, and that cannot be undone.`,
    ...(refunded > 0n ? [element("p", { class: "warning" }, `This page has already refunded ${fromUnits(refunded)} ${asset} of it.`)] : []),
    element("label", {}, `How much ${asset} to give back `, field),
  ];
  if (!(await ask({ title: `Refund payment ${id}`, body, answers: ["Sign and refund"], check }))) return;

  const amount = fromUnits(toUnits(field.value.trim()));
  await act({
    what: `the refund of ${amount} ${asset}`,
    reference,
    sign: (what) => signCall(desk, what, "refund", { payment_id: id, amount, reference }),
    async isMade() {
      const made = await paidUnder(desk, reference);
      return made?.refund_of === id && toUnits(made.amount) === toUnits(amount);
    },
    done() {
      notify(`Refunded ${amount} ${asset} to ${shorten(counterparty)}.`);
      desk.onChange();
    },
  }).catch((error) => {
    if (isRefusal(error.cause, "reference_conflict")) taken.add(reference);
    throw error;
  });
}
