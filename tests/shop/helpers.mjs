// A broker, a relay before it, and shops and buyers as processes of their own. clients/check builds the packages.

import { execFile, spawn } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { promisify } from "node:util";

import { generatePrivateKey, privateKeyToAccount } from "viem/accounts";
import { formatUnits } from "viem/utils";
import WebSocket, { WebSocketServer } from "ws";

import { connect } from "../../clients/typescript/dist/index.js";
import { REPOSITORY, makeFolder, removeFolder, serve } from "../helpers/broker.mjs";

const PYTHON = process.env.PYTHON ?? join(REPOSITORY, "clients/python/.venv/bin/python");
const RUNNERS = { typescript: [process.execPath, "mjs"], python: [PYTHON, "py"] };
export const LANGUAGES = Object.keys(RUNNERS);

export const encode = (value) => Buffer.from(JSON.stringify(value)).toString("base64");
export const decode = (header) => (header ? JSON.parse(Buffer.from(header, "base64")) : undefined);

function command(language, program, job) {
  const [runner, extension] = RUNNERS[language];
  return [runner, [join(import.meta.dirname, `programs/${program}.${extension}`), JSON.stringify(job)]];
}

export class Market {
  /** Each new wallet has 1000 of every asset. */
  static async start(t, settings = "") {
    const folder = await makeFolder();
    await writeFile(join(folder, "valetkey.toml"), settings);
    const { host, stop } = await serve(folder, ["--dev", "--config", "valetkey.toml"]);
    const broker = await connect(`http://${host}`);
    t.after(() => broker.close().then(() => stop("SIGKILL")).then(() => removeFolder(folder)));
    return Object.assign(new Market(), { t, host, broker });
  }

  async user(terms = {}) {
    const [owner, secret] = [this.broker.agent(privateKeyToAccount(generatePrivateKey())), generatePrivateKey()];
    const agent = this.broker.agent(privateKeyToAccount(secret), { wallet: owner.wallet });
    await owner.grant(agent.address, { application: "bot", allow: { usdc: "500" }, expiresIn: "2h", ...terms });
    return { owner, agent, secret, wallet: owner.wallet };
  }

  shopkeeper() {
    return this.user({ scope: "settle", may: ["refund"] });
  }

  /** `relay.methods` has each call. `relay.fault(method)` may give "lose request" or "lose answer". */
  async relay() {
    const listener = new WebSocketServer({ host: "127.0.0.1", port: 0 });
    this.t.after(() => listener.close());
    await once(listener, "listening");
    const relay = { url: `http://127.0.0.1:${listener.address().port}`, methods: [], fault: () => undefined };
    listener.on("connection", (near) => {
      const [far, doomed] = [new WebSocket(`ws://${this.host}/rpc`), new Set()];
      const opened = new Promise((resolve) => far.once("open", resolve));
      for (const [one, other] of [[near, far], [far, near]]) one.on("error", () => {}).on("close", () => other.terminate());
      near.on("message", async (data) => {
        const { id, method } = JSON.parse(data);
        const fault = relay.fault(method);
        relay.methods.push(method);
        if (fault === "lose request") return near.terminate();
        if (fault === "lose answer") doomed.add(id);
        await opened;
        far.send(String(data));
      });
      far.on("message", (data) => (doomed.has(JSON.parse(data).id) ? near.terminate() : near.send(String(data))));
    });
    return relay;
  }

  /** `shop.served` has the reference of each payment for which a handler ran, and `shop.errors` what was reported. */
  async shop(language, { secret, wallet }, job = {}) {
    const child = spawn(...command(language, "seller", { url: `http://${this.host}`, secret, wallet, timeout: 300, patience_ms: 90_000, ...job }));
    const closed = once(child, "close");
    const shop = { served: [], errors: [], kill: () => (child.kill("SIGKILL"), closed) };
    this.t.after(shop.kill);
    let log = "";
    child.stderr.on("data", (text) => (log += text));
    shop.url = await new Promise((resolve, reject) => {
      closed.then(() => reject(new Error(log)));
      createInterface(child.stdout).on("line", (line) => {
        const { port, served, error } = JSON.parse(line);
        if (port) resolve(`http://127.0.0.1:${port}`);
        if (served) shop.served.push(served);
        if (error) shop.errors.push(error);
      });
    });
    return shop;
  }

  /** Gives what the buyer got of each page. */
  async buy(language, { secret, wallet }, pages, job = {}) {
    const words = command(language, "buyer", { url: `http://${this.host}`, secret, wallet, at_most: { usdc: "2" }, pages, ...job });
    const { stdout } = await promisify(execFile)(...words, { timeout: 120_000 });
    return stdout.trim().split("\n").map((line) => JSON.parse(line)).map((got) => ({ ...got, receipt: decode(got.receipt) }));
  }
}

export async function offerOf(page) {
  return decode((await fetch(page)).headers.get("payment-required")).accepts[0];
}

/** A payment for `offer` that is made by hand, with `changes` to its hold. */
export async function paymentFor({ agent }, offer, changes = {}) {
  const expires_at = Math.floor(Date.now() / 1000) + offer.maxTimeoutSeconds + 3;
  const hold = { payee: offer.payTo, asset: offer.asset, amount: formatUnits(BigInt(offer.amount), 6), reference: randomUUID(), expires_at };
  return { x402Version: 2, accepted: offer, payload: await agent.prove("create_hold", { ...hold, ...changes }) };
}

export async function send(page, payment) {
  const response = await fetch(page, { headers: { "payment-signature": encode(payment) } });
  return { status: response.status, body: await response.text(), receipt: decode(response.headers.get("payment-response")) };
}

export async function allHolds({ owner }) {
  const holds = [];
  for (let page; (page = await owner.holds({ offset: holds.length, limit: 100, sort: "asc" })).length > 0; ) holds.push(...page);
  return holds;
}
