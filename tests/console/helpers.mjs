// A real broker and a real Chromium, with a wallet injected into the page and bots that spend beside it.

import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { writeFile } from "node:fs/promises";
import { createServer, request } from "node:http";
import { delimiter, join } from "node:path";
import { pipeline } from "node:stream";
import { chromium } from "playwright-core";
import { generatePrivateKey, privateKeyToAccount } from "viem/accounts";
import { makeFolder, removeFolder, startBroker } from "../helpers/broker.mjs";

export const newAccount = () => privateKeyToAccount(generatePrivateKey());

export const inHours = (hours) => Math.floor(Date.now() / 1000) + hours * 3600;
export const usdc = (amount) => [{ amount, asset: "usdc" }];

/** What a wallet's `confirm` can do in place of confirming. */
export const declines = () => Promise.reject({ code: 4001, message: "Nope" });
export const neverAnswers = () => new Promise(() => {});

export function launchChromium() {
  const candidates = ["chromium", "chromium-browser", "google-chrome"].flatMap((name) =>
    process.env.PATH.split(delimiter).map((folder) => join(folder, name)),
  );
  const executablePath = candidates.find(existsSync);
  assert.ok(executablePath, "Chromium is not on PATH");
  return chromium.launch({ executablePath });
}

/** Runs in the page. */
function injectWallet({ address, style }) {
  const provider = {
    async request({ method, params }) {
      if (method === "eth_requestAccounts") return [address.toLowerCase()];
      const { result, error } = await window.askWallet(method, params);
      if (error) throw error;
      return result;
    },
  };
  if (style === "window.ethereum") window.ethereum = provider;
  if (style !== "EIP-6963") return;
  const detail = { info: { uuid: "test-wallet", name: "Test Wallet" }, provider };
  addEventListener("eip6963:requestProvider", () => dispatchEvent(new CustomEvent("eip6963:announceProvider", { detail })));
}

function brokerClient(origin, owner) {
  async function rpc(method, params = {}) {
    const body = JSON.stringify({ jsonrpc: "2.0", id: 1, method, params });
    const response = await fetch(`${origin}/rpc`, { method: "POST", headers: { "content-type": "application/json" }, body });
    const { result, error } = await response.json();
    if (error) throw Object.assign(new Error(error.message), error.data);
    return result;
  }

  async function grant(application, amounts, scope = "", hours = 2) {
    const bot = newAccount();
    const { challenge_message: challenge } = await rpc("auth_request", {
      address: owner.address,
      session_key: bot.address,
      application,
      scope,
      allowances: amounts.map((amount) => ({ asset: "usdc", amount })),
      expires_at: inHours(hours),
    });
    const { typed_data } = await rpc("auth_challenge", { challenge });
    await rpc("auth_verify", { challenge, signature: await owner.signTypedData(typed_data) });
    return bot;
  }

  async function signedCall(signers, method, params) {
    const proof = { wallet: owner.address, timestamp: Date.now(), nonce: randomUUID() };
    const fields = { wallet: "address", method: "string", params: "string", timestamp: "uint64", nonce: "string" };
    const typedData = {
      domain: { name: "valetkey", version: "1", verifyingContract: (await rpc("get_config")).broker_address },
      primaryType: "Request",
      types: { Request: Object.entries(fields).map(([name, type]) => ({ name, type })) },
      message: { ...proof, method, params: JSON.stringify(params) },
    };
    const signatures = await Promise.all(signers.map((signer) => signer.signTypedData(typedData)));
    return rpc(method, { ...params, proof: { ...proof, signatures } });
  }

  const pay = (bot, amount, destination = newAccount().address, reference = undefined) =>
    signedCall([bot], "transfer", { allocations: usdc(amount), destination, reference });

  async function hire(parent, name, amount, hours = 100) {
    const key = newAccount();
    await signedCall([parent, key], "delegate_session_key", { allowances: usdc(amount), expires_at: inHours(hours), name, session_key: key.address });
    return key;
  }

  const ask = (bot, amount, reference, note, destination = newAccount().address) =>
    signedCall([bot], "request_approval", { allocations: usdc(amount), destination, note, reference });

  const hold = (bot, amount, reference) =>
    signedCall([bot], "create_hold", { amount, asset: "usdc", expires_at: inHours(1), payee: newAccount().address, reference });

  return { grant, pay, hire, ask, hold, signedCall };
}

/** Serves the broker under `prefix` and nowhere else, WebSockets too. Gives that URL. */
async function startProxy(t, host, prefix) {
  const forward = ({ url, method, headers }) => request(`http://${host}/${url.slice(prefix.length)}`, { method, headers });
  const proxy = createServer((asked, answer) => {
    if (!asked.url.startsWith(prefix)) return answer.writeHead(404).end();
    asked.pipe(forward(asked)).on("response", (reply) => reply.pipe(answer.writeHead(reply.statusCode, reply.headers))).on("error", () => answer.destroy());
  });
  proxy.on("upgrade", (asked, client) => {
    if (!asked.url.startsWith(prefix)) return client.destroy();
    const upgrade = forward(asked).end().on("error", () => client.destroy());
    upgrade.on("upgrade", ({ headers }, server) => {
      client.write(`HTTP/1.1 101 \r\n${Object.entries(headers).map((header) => `${header.join(": ")}\r\n`).join("")}\r\n`);
      pipeline(client, server, client, () => {});
    });
  });
  t.after(() => proxy.close().closeAllConnections());
  await once(proxy.listen(0, "127.0.0.1"), "listening");
  return `http://127.0.0.1:${proxy.address().port}${prefix}`;
}

async function configFile(t, settings) {
  const folder = await makeFolder();
  t.after(() => removeFolder(folder));
  await writeFile(join(folder, "valetkey.toml"), settings);
  return join(folder, "valetkey.toml");
}

/** Opens the page of `broker`, or of a new one. `problems` collects script errors, CSP violations and outside requests. */
export async function openConsole(t, browser, { style = "EIP-6963", flags = ["--dev"], settings, prefix, broker, owner = newAccount(), ...pageOptions } = {}) {
  const page = await browser.newPage(pageOptions);
  t.after(() => page.close());
  broker ??= await startBroker(t, settings ? [...flags, "--config", await configFile(t, settings)] : flags);
  const origin = `http://${broker.host}`;
  const signed = [];
  const problems = [];
  const wallet = {};
  const noteIfOutside = (url) => /^(data|blob):/.test(url) || new URL(url).host === broker.host || problems.push(url);

  page.setDefaultTimeout(10_000);
  page.on("pageerror", (error) => problems.push(error.message));
  page.on("console", (message) => message.type() === "error" && problems.push(message.text()));
  page.on("request", (request) => noteIfOutside(request.url()));
  page.on("websocket", (socket) => noteIfOutside(socket.url()));
  async function answer(method, params) {
    if (method !== "eth_signTypedData_v4") return wallet.answer(method, params);
    const typedData = JSON.parse(params[1]);
    signed.push(typedData);
    await wallet.confirm?.();
    return owner.signTypedData(typedData);
  }
  // A thrown error would lose its code on the way to the page.
  await page.exposeFunction("askWallet", (...call) => answer(...call).then((result) => ({ result }), ({ code, message, data }) => ({ error: { code, message, data } })));
  await page.addInitScript(injectWallet, { address: owner.address, style });
  const response = await page.goto(prefix ? await startProxy(t, broker.host, prefix) : `${origin}/console`);

  return {
    ...brokerClient(origin, owner),
    ...{ broker, page, origin, response, signed, problems, wallet, owner },
    card: (text) => page.locator(".key", { hasText: text }),
    press: (name) => page.getByRole("button", { name, exact: true }).click(),
    says: (text) => page.getByRole("status").getByText(text).waitFor(),
    /** `fault` gets each call of `method`, as a route of Playwright's. It gives what ends that. */
    async intercept(method, fault) {
      const handler = (route) => (route.request().postDataJSON().method === method ? fault(route) : route.fallback());
      await page.route("**/rpc", handler);
      return () => page.unroute("**/rpc", handler);
    },
    async logIn(name = /^Log in with/, link = "live") {
      await page.getByRole("button", { name }).click();
      await page.locator("#link", { hasText: link }).waitFor();
    },
  };
}

export const losesAnswer = (route) => route.fetch().then(() => route.abort());
export const badGateway = (route) => route.fulfill({ status: 502, contentType: "text/html", body: "<html>Bad Gateway</html>" });

export async function fillGrant(page, application, bot, amount) {
  const form = page.locator("#grant");
  await form.getByLabel("Application", { exact: true }).fill(application);
  await form.getByLabel("The bot's address").fill(bot.address);
  await form.getByLabel("Asset").selectOption("usdc");
  await form.getByLabel("Amount").fill(amount);
}
