// What a buyer and a seller both go by.

import type { Network } from "@x402/core/types";
import { formatUnits } from "viem/utils";

import { Agent } from "../agent.js";
import type { Link } from "../link.js";
import { positiveUnits } from "../units.js";
import { amount, isSameName } from "../values.js";
import type { AssetInfo } from "../wire.js";

export const SCHEMES = ["exact", "upto"] as const;
export type Scheme = (typeof SCHEMES)[number];

/** What a hold lasts beyond the shop's `maxTimeoutSeconds`, for the header's way there. */
export const MARGIN_SECONDS = 30;
/** So that no hold lasts over an hour. */
export const LONGEST_TIMEOUT_SECONDS = 3600 - MARGIN_SECONDS;

/** x402's packages each bring a version of its core, and TypeScript takes the classes of two versions for strangers. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any
export type OfAnyVersion = any;

export function isTimeout(value: number): boolean {
  return Number.isInteger(value) && value >= 1 && value <= LONGEST_TIMEOUT_SECONDS;
}

/** x402 writes an amount in the asset's smallest unit. Gives nothing for any other text. */
export function readUnits(written: unknown): bigint | undefined {
  return typeof written === "string" && /^\d{1,78}$/.test(written) ? BigInt(written) : undefined;
}

/** One broker, as an x402 network. */
export class Market {
  /** CAIP-2 has no room for the whole address. */
  readonly network: Network;

  private constructor(
    readonly link: Link,
    readonly assets: readonly AssetInfo[],
  ) {
    this.network = `valetkey:${link.address.slice(2, 34).toLowerCase()}`;
  }

  static async of(agent: Agent): Promise<Market> {
    const link = Agent.linkOf(agent);
    return new Market(link, (await link.ask("get_assets", {})).assets);
  }

  asset(symbol: string): AssetInfo {
    const asset = this.assets.find((it) => isSameName(symbol, it.symbol));
    if (asset) return asset;
    throw new TypeError(`the broker has no asset ${JSON.stringify(symbol)}; it has ${this.assets.map((it) => it.symbol).join(", ")}`);
  }

  /** For an amount in whole units that the program itself gave. */
  units(sum: string, symbol: string, name: string): bigint {
    return positiveUnits(amount(sum), this.asset(symbol).decimals, name);
  }

  whole(units: bigint, symbol: string): string {
    return formatUnits(units, this.asset(symbol).decimals);
  }
}
