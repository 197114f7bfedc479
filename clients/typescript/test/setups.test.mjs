// Bundlers, signers and firewalls as people have them.

import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { test } from "node:test";
import { promisify } from "node:util";
import { build } from "esbuild";
import { Wallet } from "ethers";

import { Admin, connect } from "../dist/index.js";
import { connected, newAccount, setUp, startGateway, startServer } from "./helpers.mjs";

const PROGRAM = `
  import { connect } from "valetkey";
  import { generatePrivateKey, privateKeyToAccount } from "viem/accounts";

  connect(process.env.URL).then(async (broker) => {
    const owner = broker.agent(privateKeyToAccount(generatePrivateKey()));
    await owner.logIn();
    console.log((await owner.transfer(process.env.SHOP, "7.5", "usdc")).amount);
    await broker.close();
  });`;

test("it pays from a bundle in which ws's native helpers are empty modules", async (t) => {
  const stubs = {
    name: "stubs",
    setup(bundler) {
      bundler.onResolve({ filter: /^(bufferutil|utf-8-validate)$/ }, ({ path }) => ({ path, namespace: "stub" }));
      bundler.onLoad({ filter: /./, namespace: "stub" }, () => ({ contents: "module.exports = {};" }));
    },
  };
  const bundle = await build({ stdin: { contents: PROGRAM, resolveDir: import.meta.dirname }, platform: "node", bundle: true, write: false, plugins: [stubs] });
  const running = promisify(execFile)(process.execPath, { env: { URL: (await startServer(t)).url, SHOP: newAccount().address } });
  running.child.stdin.end(bundle.outputFiles[0].text);
  assert.equal((await running).stdout, "7.5\n");
});

test("a wallet of ethers logs in, grants and pays", async (t) => {
  const server = await startServer(t, "auth.require_login = true");
  const [wallet, key] = [Wallet.createRandom(), new Wallet(Wallet.createRandom().privateKey)];
  const broker = await connected(t, server.url, { login: { signer: wallet } });
  await broker.agent(wallet).grant(key.address, { application: "trader", allow: { usdc: "10" }, expiresIn: "1h" });
  await broker.agent(key, { wallet: wallet.address }).transfer(newAccount().address, "7.5", "usdc");
  assert.equal(await broker.agent(wallet).balance("usdc"), "992.5");
});

test("prove and call take valid_until, also for a wallet that would get one anyway", async (t) => {
  const { broker, user, shop } = await setUp(t);
  const params = { destination: shop.address, allocations: [{ asset: "usdc", amount: "1" }], valid_until: Math.floor(Date.now() / 1000) + 3000 };
  for (const owner of [user.owner, broker.agent({ address: user.address, signTypedData: user.wallet.signTypedData })]) {
    const call = await owner.prove("transfer", params);
    assert.deepEqual(JSON.parse(call.params), params);
    await broker.submit(call);
    await owner.call("transfer", params);
  }
  assert.equal(await user.owner.balance("usdc"), "996");
});

test("every request names the package and its version", async (t) => {
  const gateway = await startGateway(t, await startServer(t), () => false);
  await connected(t, gateway.url);
  const firewall = createServer((request, response) => gateway.headers.push(request.headers) && response.writeHead(403).end()).listen(0, "127.0.0.1");
  t.after(() => firewall.close());
  await once(firewall, "listening");
  const url = `http://127.0.0.1:${firewall.address().port}`;
  await assert.rejects(new Admin(url, "token").wallet(newAccount().address));
  await assert.rejects(connect(url, { login: { signer: newAccount() } }));
  const { version } = JSON.parse(readFileSync(new URL("../package.json", import.meta.url)));
  assert.deepEqual(gateway.headers.map((headers) => headers["user-agent"]), Array(3).fill(`valetkey/${version}`));
});
