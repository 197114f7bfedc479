// x402's resource server, with the two schemes on it.

import { x402ResourceServer, type SettlePhase, type SettlementOverrides } from "@x402/core/server";
import type { PaymentPayload, PaymentRequirements, SchemeNetworkServer, SettleResponse } from "@x402/core/types";
import { convertToTokenAmount } from "@x402/core/utils";

import { isObject } from "../json.js";
import { toUnits } from "../units.js";
import { Phase, type Facilitator } from "./facilitator.js";
import { SCHEMES, readUnits, type Market, type Scheme } from "./market.js";

export class Server extends x402ResourceServer {
  constructor(
    facilitator: Facilitator,
    private readonly market: Market,
  ) {
    super(facilitator);
    for (const scheme of SCHEMES) this.register(market.network, schemeFor(scheme, market));
  }

  /** x402 throws at some overrides before any hook runs. The buyer would lose the response, and the hold would stay. */
  override settlePayment(
    payload: PaymentPayload,
    terms: PaymentRequirements,
    extensions?: Record<string, unknown>,
    transport?: unknown,
    overrides?: SettlementOverrides,
    phase?: SettlePhase,
  ): Promise<SettleResponse> {
    if (terms.network !== this.market.network) return super.settlePayment(payload, terms, extensions, transport, overrides, phase);
    const override: unknown = terms.scheme === "upto" ? overrides?.amount : undefined;
    const amount = override === undefined ? terms.amount : this.#inUnits(override, terms);
    return super.settlePayment(payload, { ...terms, amount }, extensions, transport, undefined, phase);
  }

  /** Besides units, x402 has percentages of the price, and dollars. Anything else is left for the facilitator to judge. */
  #inUnits(override: unknown, terms: PaymentRequirements): string {
    const written = typeof override === "string" ? override : JSON.stringify(override);
    const hundredthsOfPercent = /^\d+(\.\d+)?%$/.test(written) ? toUnits(written.slice(0, -1), 2) : undefined;
    if (hundredthsOfPercent !== undefined) return String((BigInt(terms.amount) * hundredthsOfPercent) / 10_000n);
    const isInDollars = /^\$\d+(\.\d+)?$/.test(written) && terms.asset.includes("usd");
    return isInDollars ? convertToTokenAmount(written.slice(1), this.market.asset(terms.asset).decimals) : written;
  }
}

function schemeFor(scheme: Scheme, market: Market): SchemeNetworkServer {
  return {
    scheme,
    defaultAssetTransferMethod: "default",
    paymentFlows: { default: { supported: ["escrow"], default: "escrow" } },
    parsePrice(price) {
      if (isObject(price) && readUnits(price.amount)) return Promise.resolve({ ...price, asset: market.asset(price.asset).symbol });
      return Promise.reject(new TypeError("take a route's price from the seller's exact or upto"));
    },
    getAssetDecimals: (asset) => market.asset(asset).decimals,
    enhancePaymentRequirements: (terms) => Promise.resolve({ ...terms, extra: { ...terms.extra, broker: market.link.address } }),
    enrichSettlementPayload: (context) => Promise.resolve({ [Phase.FIELD]: new Phase(context) }),
    settleOnCancel: ({ requirements }) => ({ ...requirements }),
  };
}
