// anvil on loopback, with the calls that a test needs. Blocks come only with transactions, and when asked for.

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { createRequire } from "node:module";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { decodeErrorResult, decodeFunctionResult, encodeDeployData, encodeFunctionData, getAddress, parseUnits, toHex } from "viem";
import { generatePrivateKey, privateKeyToAccount } from "viem/accounts";

import { makeFolder, removeFolder } from "../../helpers/broker.mjs";
import { compile } from "./solidity.mjs";

export const CHAIN_ID = 31337;
/** With one slot in an epoch, anvil calls a block finalized once two more are on top of it. */
export const FINAL_DEPTH = 2;
export const FIXTURES = compile(fileURLToPath(new URL("../contracts", import.meta.url)), "Fixtures.sol");

const ANVIL = `@foundry-rs/anvil-${process.platform}-${process.arch === "x64" ? "amd64" : process.arch}/bin/anvil`;

export const units = (amount) => parseUnits(String(amount), 6);

export function newAccount() {
  const secret = generatePrivateKey();
  return { ...privateKeyToAccount(secret), secret };
}

/** Gives the result of a JSON-RPC call, or throws its error. */
export async function post(url, method, params, headers = {}) {
  const body = JSON.stringify({ jsonrpc: "2.0", id: 1, method, params });
  const response = await fetch(url, { method: "POST", headers: { "content-type": "application/json", ...headers }, body });
  const { result, error } = await response.json();
  if (error) throw Object.assign(new Error(error.message), error, { reason: error.data?.reason });
  return result;
}

export class Chain {
  #funded = new Set();
  payer = newAccount();

  /** `t.after` is given what ends it. */
  static async start(t, flags = ["--port", "0"]) {
    const program = createRequire(import.meta.url).resolve(ANVIL);
    // It writes old states there, gigabytes on a long chain, and leaves them behind.
    const cache = await makeFolder();
    const settings = ["--host", "127.0.0.1", "--slots-in-an-epoch", "1", "--cache-path", cache];
    const child = spawn(program, [...settings, ...flags], { stdio: ["ignore", "pipe", "inherit"] });
    const closed = once(child, "close");
    t.after(() => (child.kill(), closed.then(() => removeFolder(cache))));
    const listening = new Promise((resolve) => {
      createInterface(child.stdout).on("line", (line) => line.startsWith("Listening on ") && resolve(line.split(" ").at(-1)));
    });
    const host = await Promise.race([listening, closed.then(() => undefined)]);
    assert.ok(host, "anvil did not start");
    return Object.assign(new Chain(), { url: `http://${host}` });
  }

  rpc = (method, ...params) => post(this.url, method, params);
  mine = (blocks = 1) => this.rpc("anvil_mine", blocks);
  /** Makes final all that has happened. */
  finalize = () => this.mine(FINAL_DEPTH);
  block = (tag = "latest") => this.rpc("eth_getBlockByNumber", tag, false);
  height = async (tag) => Number((await this.block(tag)).number);
  passTime = (seconds) => this.rpc("evm_increaseTime", seconds);

  async giveGas({ address }) {
    if (!this.#funded.has(address)) await this.rpc("anvil_setBalance", address, toHex(10n ** 22n));
    this.#funded.add(address);
  }

  /** Mines one transaction, and gives its receipt whether or not it has succeeded. */
  async attempt({ to, data }, from = this.payer) {
    await this.giveGas(from);
    const nonce = Number(await this.rpc("eth_getTransactionCount", from.address, "latest"));
    const raw = await from.signTransaction({ chainId: CHAIN_ID, nonce, to, data, gas: 15_000_000n, maxFeePerGas: 10n ** 13n });
    const { status, transactionHash, blockNumber, contractAddress } = await this.rpc("eth_sendRawTransactionSync", raw);
    return { succeeded: status === "0x1", hash: transactionHash, block: Number(blockNumber), created: contractAddress, raw };
  }

  async send(call, from) {
    const receipt = await this.attempt(call, from);
    assert.ok(receipt.succeeded, "the transaction reverted");
    return receipt;
  }

  /** Replaces the blocks from `first` on. `moved` holds pairs of a receipt and the block that its transaction moves to. */
  async reorganise(first, moved = []) {
    await this.rpc("anvil_reorg", (await this.height()) + 1 - first, moved.map(([{ raw }, block]) => [raw, block - first]));
  }

  async deploy({ abi, bytecode }, args = []) {
    return this.contract(abi, (await this.send({ data: encodeDeployData({ abi, bytecode, args }) })).created);
  }

  contract(abi, address) {
    const call = (functionName, args) => ({ to: address, data: encodeFunctionData({ abi, functionName, args }) });
    const read = async (functionName, args, from = this.payer) => {
      const data = await this.rpc("eth_call", { ...call(functionName, args), from: from.address }, "latest");
      return decodeFunctionResult({ abi, functionName, data });
    };
    return {
      address: getAddress(address),
      call,
      read,
      send: (name, args, from) => this.send(call(name, args), from),
      /** The name of the error that the call reverts with. */
      refusal: (...call) => read(...call).then(() => "none", ({ data }) => decodeErrorResult({ abi, data }).errorName),
    };
  }
}
