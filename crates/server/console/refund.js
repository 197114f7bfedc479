// Giving back a payment that the wallet has received.

import { payOnce } from "./actions.js";
import { checkAmount, toUnits } from "./amounts.js";
import { ask } from "./dialog.js";
import { element, shorten } from "./dom.js";
import { notify } from "./notices.js";
import { readPayments } from "./payment-search.js";

/**
 * @import { Payment } from "./broker.js"
 * @import { Desk } from "./dashboard.js"
 */

/** @param {Payment} payment */
export const isRefundable = ({ kind, change }) => (kind === "payment" || kind === "hold_settlement") && !change.startsWith("-");

/** @type {(desk: Desk, payment: Payment) => Promise<void>} */
export async function refund(desk, { id, amount: paid, asset, counterparty = "" }) {
  const field = element("input", { inputmode: "decimal", value: paid });
  function check() {
    const amount = field.value.trim();
    checkAmount(amount, asset, desk.assets.find(({ symbol }) => symbol === asset)?.decimals);
    if (toUnits(amount) === 0n || toUnits(amount) > toUnits(paid)) throw new Error(`Give more than nothing, and at most ${paid}.`);
  }
  const body = [
    `The money goes back to ${counterparty}, and that cannot be undone. All refunds of this payment together can be at most ${paid} ${asset}.`,
    element("label", {}, `How much ${asset} to give back `, field),
  ];
  if (!(await ask({ title: `Refund payment ${id}`, body, answers: ["Sign and refund"], check }))) return;

  const amount = field.value.trim();
  await payOnce(desk, {
    what: `the refund of ${amount} ${asset}`,
    method: "refund",
    terms: { payment_id: id, amount },
    isMade: async (reference) => (await readPayments(desk, { reference })).some(({ refund_of }) => refund_of === id),
    done() {
      notify(`Refunded ${amount} ${asset} to ${shorten(counterparty)}.`);
      desk.onChange();
    },
  });
}
