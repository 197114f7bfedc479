// The seller accepts the buyer's hold before the handler runs, and then settles or releases it.

import type { PaymentOption } from "@x402/core/http";

import type { Agent } from "../agent.js";
import { isSameName, only } from "../values.js";
import { Facilitator } from "./facilitator.js";
import { LONGEST_TIMEOUT_SECONDS, Market, isTimeout, type OfAnyVersion, type Scheme } from "./market.js";
import { Server } from "./server.js";
import { Settlements } from "./settlements.js";

export interface SellerOptions {
  /** Hears what only the shop can put right, such as a hold that could not be settled. `console.error` by default. */
  onError?: (error: Error) => void;
}

export interface OfferOptions {
  /** How long the handler may take. The buyer's money is held for about that long if the shop dies. 300 by default. */
  maxTimeoutSeconds?: number;
}

export interface Seller {
  /** An `x402ResourceServer`, for the middleware. */
  readonly server: OfAnyVersion;
  /** A route's `accepts`, for a fixed price in whole units. */
  exact(sum: string, asset: string, options?: OfferOptions): PaymentOption;
  /** A route's `accepts`, for a price that the handler may lower with `setSettlementOverrides`. */
  upto(sum: string, asset: string, options?: OfferOptions): PaymentOption;
  /** Waits for settlements that are still being tried. Await it before closing the broker. */
  finish(): Promise<void>;
}

/** `agent` is the shop's wallet, or its key with the operation `settle`. */
export async function seller(agent: Agent, options: SellerOptions = {}): Promise<Seller> {
  const { onError = console.error } = only(options, ["onError"], "seller");
  const market = await Market.of(agent);
  await market.link.patience.persist(() => market.link.features.checkAttempts());
  await checkMaySettle(agent);
  const report = harmless(onError);
  const settlements = new Settlements(agent, market.link, report);

  const offer = (scheme: Scheme, sum: string, asset: string, terms: OfferOptions = {}): PaymentOption => {
    const { maxTimeoutSeconds = 300 } = only(terms, ["maxTimeoutSeconds"], scheme);
    if (!isTimeout(maxTimeoutSeconds)) throw new TypeError(`maxTimeoutSeconds must be a whole number from 1 to ${LONGEST_TIMEOUT_SECONDS}`);
    const price = { asset: market.asset(asset).symbol, amount: String(market.units(sum, asset, "the price")) };
    return { scheme, network: market.network, payTo: agent.wallet, price, maxTimeoutSeconds };
  };
  return {
    server: new Server(new Facilitator(agent, market, settlements, report), market),
    exact: (...terms) => offer("exact", ...terms),
    upto: (...terms) => offer("upto", ...terms),
    finish: () => settlements.finish(),
  };
}

/** Anyone can relay a hold, so a key that cannot settle would find out only after each handler had run. */
async function checkMaySettle(agent: Agent): Promise<void> {
  // The broker also refuses this to a key that has ended, or has not named its wallet.
  const keys = await agent.keys();
  for (let next: string | undefined = agent.address; next && !isSameName(next, agent.wallet); ) {
    const wanted: string = next;
    const key = keys.find((it) => isSameName(wanted, it.session_key));
    if (!key?.permissions.includes("settle")) throw new TypeError(`key ${wanted} cannot settle holds; grant it the scope "settle"`);
    next = key.parent;
  }
}

/** A fault in the shop's own reporting must not cost a buyer its response. */
function harmless(onError: (error: Error) => unknown): (error: Error) => void {
  return (error) => void Promise.resolve(error).then(onError).catch(console.error);
}
