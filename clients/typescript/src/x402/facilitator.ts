// x402's facilitator. It lives in the shop's own process, since only the payee can settle a hold.

import type { FacilitatorClient, SettleContext } from "@x402/core/server";
import type { PaymentPayload, PaymentRequirements, SettleResponse, SupportedResponse, VerifyResponse } from "@x402/core/types";

import type { Agent } from "../agent.js";
import { NotAccepted, Refusal } from "../errors.js";
import type { HoldInfo } from "../wire.js";
import { SCHEMES, readUnits, type Market } from "./market.js";
import type { Settlements } from "./settlements.js";

/** x402 does not tell a facilitator which phase it settles, so the scheme adds this to the payload. No JSON can forge it. */
export class Phase {
  static readonly FIELD = "valetkeyPhase";

  constructor(readonly context: SettleContext) {}
}

interface Sale {
  hold: HoldInfo;
  /** The hold's amount. */
  units: bigint;
}

export class Facilitator implements FacilitatorClient {
  /** By the request's own copy of the payload. So a request that only repeats another's header can end no hold. */
  readonly #sales = new WeakMap<object, Sale>();

  constructor(
    private readonly agent: Agent,
    private readonly market: Market,
    private readonly settlements: Settlements,
    private readonly report: (error: Error) => void,
  ) {}

  getSupported(): Promise<SupportedResponse> {
    const kinds = SCHEMES.map((scheme) => ({ x402Version: 2, scheme, network: this.market.network }));
    return Promise.resolve({ kinds, extensions: [], signers: {} });
  }

  /** The escrow flow never asks, and nothing short of making the hold could say yes. */
  verify(): Promise<VerifyResponse> {
    return Promise.resolve({ isValid: false, invalidReason: "unsupported" });
  }

  /** It never throws. The buyer learns a refusal's reason and not its figures, which are the payer's business. */
  async settle({ payload }: PaymentPayload, terms: PaymentRequirements): Promise<SettleResponse> {
    try {
      const phase = payload[Phase.FIELD];
      if (!(phase instanceof Phase)) throw new NotAccepted("malformed", "the payload did not come through the seller's server");
      const request = phase.context.paymentPayload;
      if (phase.context.phase === "before-handler") return await this.#begin(request, terms);
      return await this.#end(request, phase.context.phase === "cancel" ? "0" : terms.amount);
    } catch (error) {
      const isRefused = error instanceof NotAccepted || error instanceof Refusal;
      if (!isRefused) this.report(new Error("a buyer was turned away, though its payment was not refused", { cause: error }));
      return this.#failure(isRefused ? error.reason : "unavailable");
    }
  }

  async #begin(request: SettleContext["paymentPayload"], { asset, amount, maxTimeoutSeconds }: PaymentRequirements): Promise<SettleResponse> {
    const units = BigInt(amount);
    const price = { asset, amount: this.market.whole(units, asset), lastsFor: `${maxTimeoutSeconds}s` };
    const hold = await this.agent.acceptPayment(request.payload, { ...price, method: "create_hold" });
    this.#sales.set(request, { hold, units });
    return this.#receipt(hold, units);
  }

  async #end(request: object, used: string): Promise<SettleResponse> {
    const sale = this.#sales.get(request);
    if (!sale) return this.#failure("hold_ended");
    this.#sales.delete(request);
    const { hold, units } = sale;
    const asked = readUnits(used);
    if (asked === undefined) this.report(new Error(`hold ${hold.id} is released: the override ${JSON.stringify(used)} is no amount in the smallest unit`));
    const taken = asked !== undefined && asked > units ? units : (asked ?? 0n);
    await this.settlements.end(hold, taken === 0n ? undefined : this.market.whole(taken, hold.asset));
    return this.#receipt(hold, taken);
  }

  #receipt({ id, payer }: HoldInfo, units: bigint): SettleResponse {
    return { success: true, network: this.market.network, transaction: String(id), payer, amount: String(units) };
  }

  #failure(errorReason: string): SettleResponse {
    return { success: false, network: this.market.network, transaction: "", errorReason };
  }
}
