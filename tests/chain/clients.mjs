// The TypeScript and Python clients on a chain. clients/check builds them, and runs this.

import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { readFile } from "node:fs/promises";
import { test } from "node:test";
import { promisify } from "node:util";

import { connect } from "../../clients/typescript/dist/index.js";
import { codeBlocks } from "../helpers/markdown.mjs";
import { eventually } from "../helpers/eventually.mjs";
import { Chain, newAccount, units } from "./helpers/chain.mjs";
import { newSafe } from "./helpers/safe.mjs";
import { World } from "./helpers/world.mjs";

const WITHDRAW_IN_PYTHON = `
import dataclasses, json, sys
from eth_account import Account
from valetkey import connect

with connect(sys.argv[1]) as broker:
    bot = broker.agent(Account.from_key(sys.argv[2]), wallet=sys.argv[3])
    withdrawal = bot.withdraw(sys.argv[3], "20", "usdc")
    assert withdrawal in bot.withdrawals(status="pending") and withdrawal.transaction.to == broker.chain().vault
    print(json.dumps(dataclasses.asdict(withdrawal.transaction)))
`;

test("a Safe is the owner, and it and its key withdraw", async (t) => {
  const { chain, broker: server, token, depositor } = await World.start(t);
  const [safe, key, url] = [await newSafe(chain), newAccount(), `http://${server.host}`];
  const broker = await connect(url);
  t.after(() => broker.close());
  await broker.agent(await depositor(100)).transfer(safe.address, "100", "usdc");

  const owner = broker.agent(safe);
  await owner.grant(key.address, { application: "bot", allow: { usdc: "50" }, may: ["withdraw"], expiresIn: "1h" });
  const { transaction } = await owner.withdraw(safe.address, "10", "usdc");
  assert.equal(transaction.to, (await broker.chain()).vault);
  const { stdout } = await promisify(execFile)(process.env.PYTHON, ["-c", WITHDRAW_IN_PYTHON, url, key.secret, safe.address]);
  for (const payout of [transaction, JSON.parse(stdout)]) await chain.send(payout);

  assert.equal(await token.read("balanceOf", [safe.address]), units(30));
  assert.deepEqual([await owner.balance("usdc"), (await owner.withdrawals()).length], ["70", 2]);
});

const python = (code, words, env) => promisify(execFile)(process.env.PYTHON, ["-c", code, ...words], { env: { ...process.env, ...env }, timeout: 60_000 });

test("docs/guides/wallet.md: viem and web3.py each deposit and withdraw", async (t) => {
  const { chain, broker, token } = await World.start(t);
  const blocks = codeBlocks(await readFile(new URL("../../docs/guides/wallet.md", import.meta.url), "utf8")).filter(({ elsewhere }) => elsewhere === "by clients/check");
  assert.deepEqual(blocks.map(({ language }) => language), ["js", "python"]);
  for (const { language, code } of blocks) {
    const wallet = newAccount();
    await token.send("mint", [wallet.address, units(100)]);
    await chain.giveGas(wallet);
    const env = { WALLET_KEY: wallet.secret, CHAIN_URL: chain.url };
    const aimed = code.replace("127.0.0.1:8000", broker.host).replace('from "valetkey"', 'from "../../clients/typescript/dist/index.js"');
    const options = { cwd: import.meta.dirname, env, timeout: 60_000 };
    const running = language === "js" ? promisify(execFile)(process.execPath, ["--input-type=module", "-e", aimed], options) : python(aimed, [], env);
    const isPaid = async () => (await chain.finalize(), assert.equal(await token.read("balanceOf", [wallet.address]), units(40)));
    await Promise.all([running, eventually(isPaid)]);
  }
});

const DEPOSIT_IN_PYTHON = `
import asyncio, json, sys
from eth_account import Account
from valetkey import aio
from web3 import AsyncWeb3

async def main(url, secret, wallet, amount, asset, chain_url, force):
    node = AsyncWeb3(AsyncWeb3.AsyncHTTPProvider(chain_url))
    async with aio.connect(url) as broker:
        try:
            agent = broker.agent(Account.from_key(secret), wallet=wallet)
            print((await agent.deposit_transaction(amount, asset, node=node, force=force)).data)
        except Exception as error:
            print(error)
    await node.provider.disconnect()

asyncio.run(main(*json.loads(sys.argv[1])))
`;

test("neither package gives a deposit that would be lost or stuck", async (t) => {
  const { chain, broker: server, token, vault, owner: operator } = await World.start(t);
  const [wallet, key, url] = [newAccount(), newAccount(), `http://${server.host}`];
  const [elsewhere, empty] = [await Chain.start(t, ["--port", "0", "--chain-id", "5"]), await Chain.start(t)];
  const broker = await connect(url);
  t.after(() => broker.close());
  await token.send("mint", [wallet.address, units(10)]);
  await broker.agent(wallet).grant(key.address, { application: "bot", allow: { usdc: "1" }, expiresIn: "1h" });

  async function assertBothSay(words, { signer = wallet, named = wallet.address, sum = "10", asset = "usdc", on = chain, force = false }) {
    const node = { request: ({ method, params }) => on.rpc(method, ...params) };
    const asking = broker.agent(signer, { wallet: named }).depositTransaction(sum, asset, { node, force });
    assert.match(await asking.then(({ data }) => data, ({ message }) => message), words);
    assert.match((await python(DEPOSIT_IN_PYTHON, [JSON.stringify([url, signer.secret, named, sum, asset, on.url, force])])).stdout, words);
  }
  await assertBothSay(/the wallet itself must send it/, { signer: key });
  await assertBothSay(/it is a session key/, { signer: key, named: key.address });
  await assertBothSay(/no vault of this broker's backs/, { asset: "points" });
  await assertBothSay(/the node has the chain id 5/, { on: elsewhere });
  await assertBothSay(/there is no vault at/, { on: empty });
  await assertBothSay(/at most 6 places/, { sum: "0.0000001" });
  await assertBothSay(/has only 10 usdc/, { sum: "10.000001" });
  await vault.send("pause", [], operator);
  await assertBothSay(/the vault is paused/, {});
  await assertBothSay(new RegExp(`^0xa9059cbb0+${vault.address.slice(2)}0+${units(10).toString(16)}\\s*$`, "i"), { force: true });
});
