// A deposit cannot be taken back, so what the broker says of its vault is first confirmed with the user's own node.

import { encodeFunctionData, formatUnits, parseAbi } from "viem/utils";

import { Refusal, UnexpectedAnswer } from "./errors.js";
import { UNSUPPORTED } from "./features.js";
import type { Link } from "./link.js";
import { sleep } from "./retry.js";
import { MOST_DECIMALS, positiveUnits, toUnits } from "./units.js";
import { isSameName, only } from "./values.js";
import type { Address, ChainInfo, ChainTransaction, Reserves } from "./wire.js";

export interface DepositOptions {
  /** A client of viem's or an EIP-1193 provider, on the broker's chain. */
  node: { request(call: never): Promise<unknown> };
  /** Give it even while the broker is behind the chain, or the vault is paused. */
  force?: boolean;
}

type Ask = (method: string, ...params: unknown[]) => Promise<unknown>;

const abi = parseAbi([
  "function decimals()",
  "function balanceOf(address owner)",
  "function transfer(address to, uint256 amount)",
  "function dailyCap(address token)",
  "function paused()",
]);
/** A sound broker is behind for a moment when it starts, or when a call to its node fails. */
const LOOKS_WHILE_BEHIND = 10;
const PAUSE_MS = 200;
const INSUFFICIENT_FUNDS = 4004;
const RESERVES_SHORT = 7000;
const UNAVAILABLE = 9000;

export async function depositTransaction(link: Link, wallet: Address, sum: string, asset: string, options: DepositOptions): Promise<ChainTransaction> {
  const { node, force } = only(options, ["node", "force"], "depositTransaction") as Partial<DepositOptions>;
  if (typeof node?.request !== "function") throw new TypeError("node must be a client of viem's, or an EIP-1193 provider");
  const ask: Ask = (method, ...params) => node.request({ method, params } as never);

  const { chain_id, vault, assets, status } = await chainOnceSettled(link);
  const reserves = assets.find((it) => isSameName(asset, it.asset));
  if (!vault || !reserves) throw new Refusal(`no vault of this broker's backs ${JSON.stringify(asset)}`, "unsupported", UNSUPPORTED);
  const { token, decimals } = reserves;
  const isPaused = await confirm(ask, chain_id, vault, reserves);
  checkReserves(reserves);
  if (status === "stopped") throw unavailable("the broker has stopped reading the chain, and would credit nothing");

  const units = positiveUnits(sum, decimals, "the amount");
  const owned = await view(ask, token, encodeFunctionData({ abi, functionName: "balanceOf", args: [wallet] }), "token");
  if (owned < units) {
    const available = formatUnits(owned, decimals);
    throw new Refusal(`${wallet} has only ${available} ${asset} on the chain`, "insufficient_funds", INSUFFICIENT_FUNDS, { available });
  }
  if (force !== true && status !== "ok") throw unavailable("the broker is behind the chain, so it credits nothing until it has caught up; force overrides this");
  if (force !== true && isPaused) throw unavailable("the vault is paused, so nobody can withdraw until its owner lifts that; force overrides this");
  return { chain_id, to: token, data: encodeFunctionData({ abi, functionName: "transfer", args: [vault, units] }) };
}

async function chainOnceSettled(link: Link): Promise<ChainInfo> {
  for (let looks = 1; ; looks++) {
    const chain = await link.ask("get_chain", {});
    if (chain.status !== "behind" || looks === LOOKS_WHILE_BEHIND) return chain;
    await sleep(PAUSE_MS, link.patience.signal);
  }
}

/** Gives whether the vault is paused. */
async function confirm(ask: Ask, chainId: number, vault: Address, { asset, token, decimals }: Reserves): Promise<boolean> {
  const found = Number(await ask("eth_chainId"));
  if (found !== chainId) throw new UnexpectedAnswer(`the node has the chain id ${found}, but the broker's is ${chainId}`);
  await view(ask, vault, encodeFunctionData({ abi, functionName: "dailyCap", args: [token] }), "vault");
  const places = await view(ask, token, encodeFunctionData({ abi, functionName: "decimals" }), "token");
  if (places !== BigInt(decimals)) throw new UnexpectedAnswer(`the token of ${asset} has ${String(places)} decimals, but the broker gives it ${decimals}`);
  return (await view(ask, vault, encodeFunctionData({ abi, functionName: "paused" }), "vault")) !== 0n;
}

/** A call that gives one word. An address with no code gives none. */
async function view(ask: Ask, to: Address, data: string, kind: string): Promise<bigint> {
  const word = await ask("eth_call", { to, data }, "latest");
  if (typeof word === "string" && /^0x[0-9a-f]{64}$/i.test(word)) return BigInt(word);
  throw new UnexpectedAnswer(`there is no ${kind} at ${to} on this chain`);
}

function checkReserves({ asset, held, owed }: Reserves): void {
  const [has, needs] = [held, owed].map((it) => toUnits(it, MOST_DECIMALS));
  if (has !== undefined && needs !== undefined && has >= needs) return;
  throw new Refusal(`the vault holds ${held} ${asset} and ${owed} is owed, so nobody could withdraw a deposit`, "reserves_short", RESERVES_SHORT);
}

function unavailable(why: string): Refusal {
  return new Refusal(why, "unavailable", UNAVAILABLE);
}
