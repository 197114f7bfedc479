// A shop's one step: from a customer's signed call to a payment that nobody else has been served for.

import { tryOf } from "./doubts.js";
import { NotAccepted, UnexpectedAnswer } from "./errors.js";
import { canonical, isObject } from "./json.js";
import type { Link } from "./link.js";
import { checkRelayed } from "./relaying.js";
import { under } from "./retry.js";
import { randomId, withProof, type SignedCall } from "./signing.js";
import { MOST_DECIMALS, positiveUnits, toUnits } from "./units.js";
import { amount, attempt, isSameName, only, seconds, text, type Span } from "./values.js";
import type { Address, HoldInfo, Transaction } from "./wire.js";

export type PaymentMethod = "transfer" | "create_hold";

/** What a shop asks for. */
export interface Price {
  asset: string;
  /** The call must be for exactly this. */
  amount: string;
  /** Accept only this one. Otherwise the customer chooses, and a hold is yours to settle. */
  method?: PaymentMethod;
  /** Accept only this reference, such as the order's id. */
  reference?: string;
  /** For how long a hold must still last. 30 seconds by default. */
  lastsFor?: Span | (string & {});
  /** Random by default. After `InDoubt`, give its `attempt`. */
  attempt?: string;
}

type Params = Record<string, unknown>;

/** Anything else would be stored, and counted against the shop's rates, for nothing. */
const PARAMS: Record<PaymentMethod, string[]> = {
  transfer: ["destination", "allocations", "reference", "valid_until"],
  create_hold: ["payee", "asset", "amount", "reference", "expires_at", "valid_until"],
};
const METHODS = Object.keys(PARAMS);

export async function acceptPayment(link: Link, shop: Address, given: unknown, price: Price): Promise<Transaction | HoldInfo> {
  const { lastsFor = "30s", attempt: own = randomId() } = checkPrice(price);
  const holdSeconds = seconds(lastsFor, "lastsFor");
  const call = readCall(given, price.method ? [price.method] : METHODS);
  const params = JSON.parse(call.params) as Params;
  const reference = checkTerms(call.method, params, shop, price);
  if (call.method === "create_hold") await checkLife(link, params.expires_at, holdSeconds);
  await link.patience.persist(() => link.features.checkAttempts());

  const sending = link.patience.persist(() => link.submit(call.method, withProof(call, own), tryOf(call, own)));
  const { first, made } = await under(reference, params, sending.then(readResult), own);
  if (!first) throw new NotAccepted("not_first", "this payment had been made before, so it does not pay for this order");
  if ("payee" in made && (made.status !== "pending" || Date.parse(made.expires_at) <= link.now())) {
    throw new NotAccepted("hold_ended", `hold ${made.id} is no longer pending`);
  }
  return made;
}

function checkPrice(price: Price): Price {
  only(price, ["asset", "amount", "method", "reference", "lastsFor", "attempt"], "acceptPayment");
  text(price.asset, "asset");
  positiveUnits(amount(price.amount), MOST_DECIMALS, "amount");
  if (price.method !== undefined && !METHODS.includes(price.method)) throw new TypeError(`method takes ${METHODS.join(" or ")}`);
  if (price.reference !== undefined) text(price.reference, "reference");
  if (price.attempt !== undefined) attempt(price.attempt);
  return price;
}

/** It is written out anew, so the broker reads exactly what is checked here, and nothing else that the customer added. */
function readCall(given: unknown, methods: string[]): SignedCall<PaymentMethod> {
  const call = given as SignedCall<PaymentMethod>;
  let params: string;
  try {
    checkRelayed(call);
    params = canonical(JSON.parse(call.params));
  } catch (error) {
    throw new NotAccepted("malformed", (error as Error).message);
  }
  if (!methods.includes(call.method)) throw new NotAccepted("wrong_method", `the call must be a ${methods.join(" or a ")}`);
  const { wallet, timestamp, nonce, signatures } = call.proof;
  const hasOneSignature = Array.isArray(signatures) && signatures.length === 1 && typeof signatures[0] === "string";
  if (typeof nonce !== "string" || !hasOneSignature) throw new NotAccepted("malformed", "the call's proof must have a nonce and one signature");
  return { method: call.method, params, proof: { wallet, timestamp, nonce, signatures } };
}

/** Gives the reference. No error quotes the customer's text. */
function checkTerms(method: PaymentMethod, params: Params, shop: Address, price: Price): string {
  const isHold = method === "create_hold";
  if (!isSameName(isHold ? params.payee : params.destination, shop)) throw new NotAccepted("wrong_payee", `the call must pay the address ${shop}`);
  const sums: unknown = isHold ? [params] : params.allocations;
  const sum: unknown = Array.isArray(sums) && sums.length === 1 ? sums[0] : undefined;
  if (!isObject(sum) || !isSameName(sum.asset, price.asset)) throw new NotAccepted("wrong_asset", `the call must have one sum, in ${price.asset}`);
  if (toUnits(sum.amount, MOST_DECIMALS) !== toUnits(price.amount, MOST_DECIMALS)) {
    throw new NotAccepted("wrong_amount", `the call's amount must be "${price.amount}"`);
  }
  const { reference } = params;
  if (typeof reference !== "string" || reference === "" || reference !== (price.reference ?? reference)) {
    throw new NotAccepted("wrong_reference", `the call must have ${price.reference ? `the reference ${JSON.stringify(price.reference)}` : "a reference"}`);
  }
  if (Object.keys(params).some((name) => !PARAMS[method].includes(name)) || (!isHold && Object.keys(sum).length > 2)) {
    throw new NotAccepted("malformed", `the call may have only the params ${PARAMS[method].join(", ")}`);
  }
  return reference;
}

async function checkLife(link: Link, expiresAt: unknown, leastSeconds: number): Promise<void> {
  // The broker would read a larger number as milliseconds.
  if (typeof expiresAt !== "number" || expiresAt >= 1e11) throw new NotAccepted("malformed", "the call's expires_at must be Unix seconds");
  const lasts = () => (expiresAt - leastSeconds) * 1000 >= link.now();
  if (lasts()) return;
  // If our own clock has jumped, nothing else would tell us, and every customer would be turned away.
  await link.tryToLearnTime();
  if (!lasts()) throw new NotAccepted("hold_too_short", `the hold must last for another ${leastSeconds} seconds`);
}

function readResult(result: unknown): { first: boolean; made: Transaction | HoldInfo } {
  const { first, hold, transactions } = (isObject(result) ? result : {}) as { first?: unknown; hold?: HoldInfo; transactions?: Transaction[] };
  const made = hold ?? transactions?.[0];
  if (typeof first !== "boolean" || !made) throw new UnexpectedAnswer("the answer does not say who made the payment");
  return { first, made };
}
