// The real binary on a chain, and the calls of its clients.

import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { randomUUID } from "node:crypto";
import { writeFile } from "node:fs/promises";
import { join } from "node:path";

import { BINARY, cleanEnvironment, makeFolder, removeFolder, serve } from "../../helpers/broker.mjs";
import { eventually } from "../../helpers/eventually.mjs";
import { newAccount, post } from "./chain.mjs";
import { struct } from "./vault.mjs";

const ADMIN_TOKEN = "a-token-that-guards-only-tests";
/** Runs one command to its end. */
export function run(words, { cwd, env } = {}) {
  return new Promise((resolve) => {
    const options = { cwd, env: { ...cleanEnvironment(), ...env }, timeout: 60_000 };
    execFile(BINARY, words.map(String), options, (error, stdout, stderr) => resolve({ code: error ? error.code : 0, stdout, stderr }));
  });
}

export function toToml({ chain, assets, ...plain }) {
  const lines = (table) => Object.entries(table).flatMap(([key, value]) => (value === undefined ? [] : `${key} = ${JSON.stringify(value)}`));
  return [...lines(plain), ...(chain ? ["[chain]", ...lines(chain)] : []), ...assets.flatMap((asset) => ["[[assets]]", ...lines(asset)]), ""].join("\n");
}

/** RFC 8785, for the values that tests send. */
const canonical = (value) =>
  JSON.stringify(value, (_, it) => (it?.constructor === Object ? Object.fromEntries(Object.entries(it).sort(([a], [b]) => (a < b ? -1 : 1))) : it));

export class Broker {
  #process;
  #earlierLogs = "";

  /** `settings` are the file's. It is yet to be started. */
  static async make(t, settings, env) {
    const broker = Object.assign(new Broker(), { folder: await makeFolder(), settings, env: { VALETKEY_ADMIN_TOKEN: ADMIN_TOKEN, ...env } });
    t.after(async () => {
      await broker.kill();
      await removeFolder(broker.folder);
    });
    await broker.configure();
    return broker;
  }

  /** The changes to `chain` and to the rest last until the next call. */
  async configure({ chain = {}, ...others } = {}) {
    const settings = { ...this.settings, ...others, chain: chain && this.settings.chain && { ...this.settings.chain, ...chain } };
    await writeFile(join(this.folder, "valetkey.toml"), toToml(settings));
  }

  async start(changes) {
    await this.kill();
    await this.configure(changes);
    this.#process = await serve(this.folder, ["--config", "valetkey.toml"], { ...cleanEnvironment(), ...this.env });
    const { address, host, adminHost, pid } = this.#process;
    return Object.assign(this, { address, host, adminHost, pid });
  }

  async kill() {
    await this.#process?.stop("SIGKILL");
    [this.#earlierLogs, this.#process] = [this.log(), undefined];
  }

  log = () => this.#earlierLogs + (this.#process?.log() ?? "");
  logs = (pattern) => eventually(() => assert.match(this.log(), pattern));

  /** A command of the binary, on this broker's data and aimed at its listeners. */
  run(words, env) {
    const urls = { VALETKEY_URL: `ws://${this.host}`, VALETKEY_ADMIN_URL: `http://${this.adminHost}` };
    return run(words, { cwd: this.folder, env: { VALETKEY_CONFIG: "valetkey.toml", ...urls, ...this.env, ...env } });
  }

  async output(words, env) {
    const { code, stdout, stderr } = await this.run(words, env);
    assert.equal(code, 0, stderr);
    return stdout;
  }

  call = (method, params = {}) => post(`http://${this.host}/rpc`, method, params);
  admin = (method, params) => post(`http://${this.adminHost}`, method, params, { authorization: `Bearer ${ADMIN_TOKEN}` });
  book = (method, { address }, amount, asset = "usdc") => this.admin(method, { wallet: address, asset, amount: String(amount), reference: randomUUID() });
  metrics = async () => (await fetch(`http://${this.adminHost}/metrics`)).text();

  async prove(method, params, wallet, ...signers) {
    const proof = { wallet: wallet.address, timestamp: Date.now(), nonce: randomUUID() };
    const typedData = {
      domain: { name: "valetkey", version: "1", verifyingContract: this.address },
      types: { Request: struct({ wallet: "address", method: "string", params: "string", timestamp: "uint64", nonce: "string" }) },
      primaryType: "Request",
      message: { ...proof, method, params: canonical(params) },
    };
    const signatures = await Promise.all((signers.length > 0 ? signers : [wallet]).map((signer) => signer.signTypedData(typedData)));
    return { ...params, proof: { ...proof, signatures } };
  }

  signed = async (method, ...request) => this.call(method, await this.prove(method, ...request));

  /** Gives the new key. */
  async grant(wallet, { key = newAccount(), limits = ["100"], ...terms } = {}) {
    const { challenge_message: challenge } = await this.call("auth_request", {
      address: wallet.address,
      session_key: key.address,
      application: randomUUID(),
      allowances: limits.map((amount) => ({ asset: "usdc", amount })),
      expires_at: Math.floor(Date.now() / 1000) + 3600,
      ...terms,
    });
    const { typed_data } = await this.call("auth_challenge", { challenge });
    await this.call("auth_verify", { challenge, signature: await wallet.signTypedData(typed_data) });
    return key;
  }

  pay = (wallet, amount, ...signers) =>
    this.signed("transfer", { destination: newAccount().address, allocations: [{ asset: "usdc", amount: String(amount) }] }, wallet, ...signers);

  async withdraw(wallet, amount, { by = wallet, ...terms } = {}) {
    const params = { asset: "usdc", amount: String(amount), to: wallet.address, reference: randomUUID(), ...terms };
    return (await this.signed("withdraw", params, wallet, by)).withdrawal;
  }

  withdrawals = async (wallet, params = {}) => (await this.signed("get_withdrawals", { limit: 100, ...params }, wallet)).withdrawals;
  payments = async (wallet, params = {}) => (await this.signed("get_payments", params, wallet)).payments;
  overview = ({ address }) => this.admin("admin_get_wallet", { wallet: address });
  balance = async (wallet, asset = "usdc") => (await this.overview(wallet)).ledger_balances.find((row) => row.asset === asset)?.amount ?? "0";
  status = async () => (await this.call("get_chain")).status;

  /** What is owed of usdc, and what is held. */
  async reserves() {
    const [{ owed, held }] = (await this.call("get_chain")).assets;
    return [owed, held];
  }

  reaches = (status) => eventually(async () => assert.equal(await this.status(), status));
  credits = (wallet, amount, asset) => eventually(async () => assert.equal(await this.balance(wallet, asset), String(amount)));
  resolves = (wallet, { id }, status) =>
    eventually(async () => assert.equal((await this.withdrawals(wallet)).find((row) => row.id === id).status, status));
}
