import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { test } from "node:test";
import { build } from "esbuild";
import { chromium } from "playwright-core";

import { newAccount, startServer } from "./helpers.mjs";

const PROGRAM = `
  import { connect } from "valetkey";
  import { createWalletClient, custom } from "viem";
  import { generatePrivateKey, privateKeyToAccount } from "viem/accounts";

  globalThis.run = async (url, account, shop) => {
    const [broker, key] = [await connect(url), privateKeyToAccount(generatePrivateKey())];
    const owner = broker.agent(createWalletClient({ account, transport: custom({ request: walletRequest }) }));
    await owner.grant(key.address, { application: "chess", allow: { usdc: "10" }, expiresIn: "1h" });
    await broker.agent(key, { wallet: account }).transfer(shop, "7.5", "usdc", { reference: "é" });
    for await (const { amount, reference } of owner.payments({ reference: "é" })) return [amount, reference];
  };`;

test("it runs in a browser, with a browser wallet as the owner", async (t) => {
  const [server, wallet] = [await startServer(t), newAccount()];
  const bundle = await build({ stdin: { contents: PROGRAM, resolveDir: import.meta.dirname }, bundle: true, write: false });
  const browser = await chromium.launch({ executablePath: process.env.CHROMIUM ?? "/usr/bin/chromium" });
  t.after(() => browser.close());
  const page = await browser.newPage();
  await page.exposeFunction("walletRequest", ({ params }) => wallet.signTypedData(JSON.parse(params[1])));
  // Another origin than the broker's.
  const site = createServer((_, response) => response.end()).listen(0, "127.0.0.1");
  t.after(() => site.close());
  await once(site, "listening");
  await page.goto(`http://127.0.0.1:${site.address().port}`);
  await page.evaluate(bundle.outputFiles[0].text);
  const paid = await page.evaluate((args) => globalThis.run(...args), [server.url, wallet.address, newAccount().address]);
  assert.deepEqual(paid, ["7.5", "é"]);
});
