// The buyer signs a hold for the shop, and sends nothing to the broker.

import { x402Client, type PaymentResponseContext } from "@x402/core/client";
import type { PaymentRequirements, SchemeNetworkClient } from "@x402/core/types";

import type { Agent, Amounts } from "../agent.js";
import { isObject } from "../json.js";
import { randomId, type SignedCall } from "../signing.js";
import { address, isSameName, only } from "../values.js";
import { LONGEST_TIMEOUT_SECONDS, MARGIN_SECONDS, Market, SCHEMES, isTimeout, readUnits, type OfAnyVersion } from "./market.js";

export interface BuyerOptions {
  /** The most that one call may cost, by asset, as in `{ usdc: "2" }`. No other asset is paid. */
  atMost: Amounts;
}

/** Gives an `x402Client` that pays shops on the agent's broker. */
export async function buyer(agent: Agent, options: BuyerOptions): Promise<OfAnyVersion> {
  const { atMost } = only(isObject(options) ? options : ({} as BuyerOptions), ["atMost"], "buyer");
  const caps = isObject(atMost) ? Object.entries(atMost) : [];
  if (caps.length === 0) throw new TypeError('the shop names the price, so give buyer the most that a call may cost, as in { atMost: { usdc: "2" } }');
  const market = await Market.of(agent);
  const purse = new Purse(agent, market, new Map(caps.map(([asset, sum]) => [market.asset(asset).symbol, market.units(sum, asset, `atMost.${asset}`)])));

  // If no offer will do, the first is refused with its fault named.
  const client = new x402Client((_, offers) => offers.find((it) => it.network !== market.network || !purse.faultOf(it)) ?? (offers[0] as PaymentRequirements));
  // x402's own cap is in dollars, and it stays in force for any other network.
  client.setSpendControls({ allowedAssets: market.assets.map(({ symbol }) => ({ network: market.network, asset: symbol })) });
  for (const scheme of SCHEMES) client.register(market.network, schemeFor(scheme, purse, market));
  return client;
}

function schemeFor(scheme: string, purse: Purse, { link }: Market): SchemeNetworkClient {
  return {
    scheme,
    createPaymentPayload: async (x402Version, offer) => ({ x402Version, payload: { ...(await purse.sign(offer)) } }),
    schemeHooks: {
      // Nothing else would tell the buyer that its clock has drifted.
      async onPaymentResponse({ settleResponse }: PaymentResponseContext) {
        if (["stale_timestamp", "hold_too_short"].includes(settleResponse?.errorReason ?? "")) await link.tryToLearnTime();
      },
    },
  };
}

class Purse {
  constructor(
    private readonly agent: Agent,
    private readonly market: Market,
    /** In each asset's smallest unit. */
    private readonly caps: ReadonlyMap<string, bigint>,
  ) {}

  /** Every part of an offer is a stranger's. */
  faultOf({ asset, amount, maxTimeoutSeconds, extra }: PaymentRequirements): string | undefined {
    const broker = this.market.link.address;
    if (!isObject(extra) || !isSameName(extra.broker, broker)) return `it is for another broker than ${broker}`;
    const cap = this.caps.get(asset);
    if (cap === undefined) return "it is in an asset that atMost does not list";
    const units = readUnits(amount);
    if (!units) return "its amount is no whole number above zero";
    if (units > cap) return `it costs ${this.market.whole(units, asset)} ${asset}, and atMost is ${this.market.whole(cap, asset)}`;
    if (!isTimeout(maxTimeoutSeconds)) return `its maxTimeoutSeconds is not from 1 to ${LONGEST_TIMEOUT_SECONDS}`;
    return undefined;
  }

  async sign(offer: PaymentRequirements): Promise<SignedCall> {
    const fault = this.faultOf(offer);
    if (fault) throw new Error(`the shop's offer is not paid: ${fault}`);
    return this.agent.prove("create_hold", {
      payee: address(offer.payTo, "the shop's payTo"),
      asset: offer.asset,
      amount: this.market.whole(BigInt(offer.amount), offer.asset),
      reference: `x402-${randomId()}`,
      expires_at: Math.floor(this.market.link.now() / 1000) + offer.maxTimeoutSeconds + MARGIN_SECONDS,
    });
  }
}
