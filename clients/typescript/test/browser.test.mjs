import assert from "node:assert/strict";
import { once } from "node:events";
import { readFile } from "node:fs/promises";
import { createServer } from "node:http";
import { test } from "node:test";

import { build } from "esbuild";
import { chromium } from "playwright-core";

import { connected, newAccount, startServer } from "./helpers.mjs";

const GAME = new URL("../../../docs/examples/game/", import.meta.url);
const PROGRAM = `
import { connect } from "valetkey";
import { browserKey } from "valetkey/browser";
import { createWalletClient, custom } from "viem";
import { generatePrivateKey, privateKeyToAccount } from "viem/accounts";

Object.assign(globalThis, { browserKey, connect });
globalThis.run = async (url, account, shop) => {
  const [broker, key] = [await connect(url), privateKeyToAccount(generatePrivateKey())];
  const owner = broker.agent(createWalletClient({ account, transport: custom(ethereum) }));
  await owner.grant(key.address, { application: "chess", allow: { usdc: "10" }, expiresIn: "1h" });
  await broker.agent(key, { wallet: account }).transfer(shop, "7.5", "usdc", { reference: "é" });
  for await (const { amount, reference } of owner.payments({ reference: "é" })) return [amount, reference];
};`;

/** Serves `program` as game.js, on another origin than the broker's. `device` gives a new profile with `wallet` in it. */
async function startSite(t, program, wallet, html = '<script type="module" src="game.js"></script>') {
  const stdin = { contents: program, loader: "ts", resolveDir: import.meta.dirname };
  const [{ text: script }] = (await build({ stdin, bundle: true, format: "esm", write: false })).outputFiles;
  const listener = createServer(({ url }, response) => {
    response.setHeader("Content-Type", url === "/game.js" ? "text/javascript" : "text/html").end(url === "/game.js" ? script : html);
  });
  t.after(() => listener.close());
  await once(listener.listen(0, "127.0.0.1"), "listening");
  const browser = await chromium.launch({ executablePath: process.env.CHROMIUM ?? "/usr/bin/chromium" });
  t.after(() => browser.close());

  const site = { prompts: 0 };
  site.device = async () => {
    const profile = await browser.newContext();
    await profile.exposeFunction("askWallet", ({ method, params }) =>
      method === "eth_requestAccounts" ? [wallet.address] : ++site.prompts && wallet.signTypedData(JSON.parse(params[1])),
    );
    await profile.addInitScript(() => (globalThis.ethereum = { request: (call) => globalThis.askWallet(call) }));
    return profile;
  };
  site.open = async (profile) => {
    const page = await profile.newPage();
    await page.goto(`http://127.0.0.1:${listener.address().port}`);
    return page;
  };
  return site;
}

const keyIn = (page, name) => page.evaluate((it) => globalThis.browserKey(it).then(({ address, isStored }) => ({ address, isStored })), name);

test("it runs in a browser, with a browser wallet as the owner", async (t) => {
  const [server, wallet] = [await startServer(t), newAccount()];
  const site = await startSite(t, PROGRAM, wallet);
  const page = await site.open(await site.device());
  const paid = await page.evaluate((args) => globalThis.run(...args), [server.url, wallet.address, newAccount().address]);
  assert.deepEqual(paid, ["7.5", "é"]);
});

test("a browser's key is one for all tabs, cannot be exported, and logs in", async (t) => {
  const server = await startServer(t, "auth.require_login = true");
  const site = await startSite(t, PROGRAM);
  const profile = await site.device();
  const tabs = [await site.open(profile), await site.open(profile)];
  const [first, second] = await Promise.all(tabs.map((tab) => keyIn(tab, "chess")));
  assert.deepEqual([first.isStored, second], [true, first]);
  assert.notEqual((await keyIn(tabs[0], "poker")).address, first.address);

  const exported = tabs[0].evaluate(async () => {
    const result = (request) => new Promise((resolve) => (request.onsuccess = () => resolve(request.result)));
    const pair = await result((await result(indexedDB.open("valetkey"))).transaction("keys").objectStore("keys").get("chess"));
    return crypto.subtle.exportKey("pkcs8", pair.privateKey);
  });
  await assert.rejects(exported, /not extractable/);

  const balance = await tabs[1].evaluate(async (url) => {
    const signer = await globalThis.browserKey("chess");
    return (await globalThis.connect(url, { login: { signer } })).agent(signer).balance("usdc");
  }, server.url);
  assert.equal(balance, "1000");
});

test("a tab that forgets an old key spares the one that another tab has made since", async (t) => {
  const site = await startSite(t, PROGRAM);
  const profile = await site.device();
  const tabs = [await site.open(profile), await site.open(profile)];
  const [old] = await Promise.all(tabs.map((tab) => keyIn(tab, "chess")));
  const next = [];
  for (const tab of tabs) {
    await tab.evaluate(async () => (await globalThis.browserKey("chess")).forget());
    next.push((await keyIn(tab, "chess")).address);
  }
  assert.notEqual(next[0], old.address);
  assert.equal(next[1], next[0]);
});

test("where a key cannot be stored, it lasts for the page and says so", async (t) => {
  const site = await startSite(t, PROGRAM);
  const profile = await site.device();
  await profile.addInitScript(() => Object.defineProperty(globalThis, "indexedDB", { get: () => undefined }));
  const page = await site.open(profile);
  const [first, warning] = await Promise.all([keyIn(page, "chess"), page.waitForEvent("console", (it) => it.type() === "warning")]);
  assert.deepEqual([first.isStored, await keyIn(page, "chess")], [false, first]);
  assert.match(warning.text(), /only for this page/);
  await page.reload();
  assert.notEqual((await keyIn(page, "chess")).address, first.address);
});

test("the game asks for one signature on each device, and still pays after a reload", async (t) => {
  const [server, wallet] = [await startServer(t), newAccount()];
  const [program, html] = await Promise.all(["game.ts", "index.html"].map((name) => readFile(new URL(name, GAME), "utf8")));
  const site = await startSite(t, program.replace("http://127.0.0.1:8000", server.url), wallet, html);
  const [laptop, phone] = [await site.open(await site.device()), await site.open(await site.device())];
  async function roll(page, balance, prompts) {
    await page.getByRole("button").click();
    await page.getByText(`You have ${balance} usdc`).waitFor();
    assert.equal(site.prompts, prompts);
  }
  await roll(laptop, "999.9", 1);
  await laptop.reload();
  await roll(laptop, "999.8", 1);
  await roll(phone, "999.7", 2);
  await roll(laptop, "999.6", 2);
  await (await connected(t, server.url)).agent(wallet).revokeMany("all");
  await roll(laptop, "999.5", 3);
});
