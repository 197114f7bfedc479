// The command line, and with it the Rust client.

import assert from "node:assert/strict";
import { readFile, stat, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { test } from "node:test";
import { toFunctionSelector } from "viem";
import { privateKeyToAddress } from "viem/accounts";

import { newAccount, units } from "./helpers/chain.mjs";
import { MANNERS } from "./helpers/relay.mjs";
import { VAULT } from "./helpers/vault.mjs";
import { World } from "./helpers/world.mjs";

const CAP_LEFT = toFunctionSelector("capLeft(address)");

async function setUp(t, options) {
  const world = await World.start(t, options);
  const wallet = newAccount();
  await world.chain.giveGas(wallet);
  await world.token.send("mint", [wallet.address, units(100)]);
  const env = (more) => ({ VALETKEY_KEY: wallet.secret, VALETKEY_CHAIN_URL: world.relay.url, ...more });
  const json = async (line, more) => JSON.parse(await world.broker.output([...line.split(" "), "--json"], env(more)));
  async function fails(line, code, cause, more) {
    const outcome = await world.broker.run(line.split(" "), env(more));
    assert.equal(outcome.code, code, outcome.stderr);
    assert.match(outcome.stderr, cause);
    assert.ok(!outcome.stderr.includes(world.relay.apiKey));
  }
  return { ...world, wallet, json, fails };
}

test("vault deploy makes the vault key, and prints the lines for the file", async (t) => {
  const world = await World.make(t);
  const { chain, token, owner } = world;
  const broker = await world.newBroker();
  broker.env = { VALETKEY_KEY: chain.payer.secret, VALETKEY_CHAIN_RPC_URL: chain.url };
  await broker.configure({ chain: { rpc_url: undefined, vault: undefined, start_block: undefined } });
  const deploy = (cap) => ["vault", "deploy", "--owner", owner.address, "--cap", cap];
  for (const [cap, cause] of [["points=1", /no points with a token/], ["usdc=0.0000001", /6 decimal places/], ["usdc", /ASSET=AMOUNT/]]) {
    assert.match((await broker.run(deploy(cap))).stderr, cause);
  }
  const [, address, block] = /^vault = "(0x\w{40})"\nstart_block = (\d+)\n$/.exec(await broker.output(deploy("usdc=12.5")));
  const [vault, keyFile] = [chain.contract(VAULT.abi, address), join(broker.folder, "valetkey-data/vault.key")];
  const signer = privateKeyToAddress((await readFile(keyFile, "utf8")).trim());
  assert.deepEqual([await vault.read("owner"), await vault.read("signer"), await vault.read("dailyCap", [token.address])], [owner.address, signer, units(12.5)]);
  assert.deepEqual([Number(block), (await stat(keyFile)).mode & 0o777], [await chain.height(), 0o600]);
  await (await broker.start({ chain: { rpc_url: undefined, vault: address, start_block: Number(block) } })).reaches("ok");
  assert.doesNotMatch(broker.log(), /withdrawals wait/);
});

test("a wallet deposits and withdraws, and a second run sends nothing twice", async (t) => {
  const { chain, broker, token, wallet, json } = await setUp(t);
  const { tx_hash } = await json("deposit 80.5 usdc");
  await chain.finalize();
  await broker.credits(wallet, 80.5);
  assert.equal((await broker.payments(wallet))[0].tx_hash, tx_hash);

  const printed = await json("withdraw 30 usdc --no-send");
  assert.deepEqual([printed.status, printed.to, printed.sent], ["pending", wallet.address, undefined]);
  const again = `withdraw 30 usdc --reference ${printed.reference}`;
  const { sent } = await json(again);
  assert.equal((await json(again)).sent, undefined);
  await chain.finalize();
  await broker.resolves(wallet, printed, "paid");
  assert.deepEqual((await json("withdrawals --status paid")).map((row) => row.tx_hash), [sent]);
  assert.equal((await json(again)).tx_hash, sent);
  assert.deepEqual([await token.read("balanceOf", [wallet.address]), await broker.balance(wallet)], [units(49.5), "50.5"]);
});

test("a session key withdraws to its wallet, and cannot deposit", async (t) => {
  const { chain, broker, token, wallet, deposit, json, fails } = await setUp(t);
  const key = newAccount();
  await chain.giveGas(key);
  await deposit(wallet, 10);
  await chain.finalize();
  await broker.credits(wallet, 10);
  await json(`grant ${key.address} --allow usdc=5 --may withdraw`);
  assert.deepEqual((await json("keys"))[0].may, ["withdraw"]);
  const [unnamed, named] = [{ VALETKEY_KEY: key.secret }, { VALETKEY_KEY: key.secret, VALETKEY_WALLET: wallet.address }];
  await fails("deposit 1 usdc", 1, /not a session key/, named);
  await fails("deposit 1 usdc", 3, /not a session key/, unnamed);
  await json("withdraw 5 usdc", named);
  assert.equal(await token.read("balanceOf", [wallet.address]), units(105));
  await fails("withdraw 1 usdc", 3, /allowance exceeded/, named);
});

test("nothing is sent to the wrong chain, in the wrong amount, or into a vault that is short", async (t) => {
  const { chain, relay, broker, wallet, depositor, fails } = await setUp(t);
  await fails("deposit 101 usdc", 1, /has only 100 usdc/);
  await fails("deposit 0 usdc", 1, /more than zero/);
  await fails("deposit 0.0000001 usdc", 1, /6 decimal places/);
  await fails("deposit 1 points", 3, /no vault/);
  await fails("deposit 1 usdc", 1, /--chain-url is no good/, { VALETKEY_CHAIN_URL: `wss://${relay.apiKey}` });
  relay.manner = (call, pass) => (call.method === "eth_chainId" ? { result: "0x1" } : pass(call));
  for (const line of ["deposit 1 usdc", "withdraw 1 usdc"]) await fails(line, 1, /chain id 1, but 31337/);
  relay.manner = MANNERS.honest;

  await depositor(5);
  const height = await chain.height();
  await chain.reorganise(height - 2);
  await broker.reaches("stopped");
  await fails("deposit 1 usdc", 3, /has stopped/);
  await broker.admin("admin_rescan", { from_block: height - 2 });
  await broker.reaches("ok");
  await fails("deposit 1 usdc", 3, /nobody could withdraw/);
  assert.equal(await chain.rpc("eth_getTransactionCount", wallet.address, "latest"), "0x0");
});

test("a transaction whose answer is lost is sent once, and a doubt has an exit code of its own", async (t) => {
  const { relay, token, vault, json, fails } = await setUp(t);
  const losing = (methods) => async (call, pass) => (methods.includes(call.method) ? pass(call).then(MANNERS.away) : pass(call));
  relay.manner = losing(["eth_sendRawTransaction"]);
  await json("deposit 1 usdc");
  relay.manner = losing(["eth_sendRawTransaction", "eth_getTransactionByHash"]);
  await fails("deposit 2 usdc", 5, /may still be mined/);
  const gateway = { eth_sendRawTransaction: { error: { code: -32000, message: "upstream timed out" } }, eth_getTransactionByHash: { result: null } };
  relay.manner = (call, pass) => pass(call).then((answer) => gateway[call.method] ?? answer);
  await fails("deposit 4 usdc", 5, /may still be mined/);
  assert.equal(await token.read("balanceOf", [vault.address]), units(7));
});

test("a node that turns a transaction down is quoted, and leaves no doubt", async (t) => {
  const { relay, fails } = await setUp(t);
  const refusing = (answer) => (call, pass) => (call.method === "eth_sendRawTransaction" ? answer : pass(call));
  for (const message of [
    "transaction gas price below minimum",
    "in-flight transaction limit reached for delegated accounts",
    "Upfront cost exceeds account balance",
    "InsufficientFunds",
    "txpool is full",
    "max fee per gas less than block base fee",
  ]) {
    relay.manner = refusing({ error: { code: -32000, message } });
    await fails("deposit 1 usdc", 1, new RegExp(`nothing was sent.*refused.*"${message}"`), { VALETKEY_CHAIN_URL: `${relay.url}/base` });
  }
  relay.manner = refusing({ status: 429, headers: { "retry-after": "600" } });
  await fails("deposit 1 usdc", 1, /nothing was sent.*limits the rate/);
  relay.manner = refusing({ error: { code: -32603, message: "no luck" } });
  await fails("deposit 1 usdc", 5, /may still be mined.*no luck/);
  relay.manner = refusing({ status: 502, error: { code: -32000, message: "no luck" } });
  await fails("deposit 1 usdc", 5, /may still be mined.*no luck/);
});

test("a node that lags does not pass an earlier deposit off as a second", async (t) => {
  const { chain, relay, token, vault, json, fails } = await setUp(t);
  // Every question before the sending gets the answer that it got the first time.
  const answers = new Map();
  relay.manner = async (call, pass) => {
    const question = JSON.stringify([call.method, call.params]);
    if (!answers.has(question) || /Transaction(Receipt|ByHash)|sendRaw/.test(call.method)) answers.set(question, await pass(call));
    return answers.get(question);
  };
  await json("deposit 10 usdc");
  await fails("deposit 10 usdc", 1, /nothing was sent.*nonce too low/);
  await chain.mine();
  assert.equal(await token.read("balanceOf", [vault.address]), units(10));
});

test("a deposit needs --force while the broker is behind or the vault is paused", async (t) => {
  const { chain, relay, broker, token, vault, owner, json, fails } = await setUp(t);
  const direct = { VALETKEY_CHAIN_URL: chain.url };
  relay.manner = MANNERS.away;
  await broker.reaches("behind");
  await fails("deposit 1 usdc", 3, /behind the chain.*--force/, direct);
  await fails("deposit 2 usdc --force", 0, /Warning: the broker is behind/, direct);
  relay.manner = MANNERS.honest;
  await broker.reaches("ok");
  await vault.send("pause", [], owner);
  await fails("deposit 4 usdc", 3, /vault is paused.*--force/);
  await json("deposit 8 usdc --force");
  assert.equal(await token.read("balanceOf", [vault.address]), units(10));
});

test("a withdrawal that the cap cannot pay in time is refused, and one that it can is told when", async (t) => {
  const { chain, relay, broker, wallet, deposit, json, fails, polled } = await setUp(t, { cap: 480 });
  await deposit(wallet, 1000);
  await chain.finalize();
  await broker.credits(wallet, 1000);
  await json("withdraw 160 usdc");
  await polled();
  // 320 is left, and 20 more comes within the voucher's hour.
  await fails("withdraw 341 usdc", 3, /has 320[.\d]* usdc left, and could pay at most 340/);
  await fails("withdraw 330 usdc --reference soon", 1, /pending.*can pay this in 30 minutes/);
  await json("withdraw 320 usdc --no-send");
  assert.equal(await broker.balance(wallet), "190");

  relay.manner = (call, pass) => (call.method === "eth_call" && call.params[0].data.startsWith(CAP_LEFT) ? { result: `0x${"f".repeat(64)}` } : pass(call));
  await fails("withdraw 330 usdc --reference soon", 1, /would revert with OverDailyCap/);
});

test("a wallet with no gas withdraws with another key's, and export names the transaction and the recipient", async (t) => {
  const { chain, broker, token, wallet, deposit, json, fails } = await setUp(t);
  const { hash } = await deposit(wallet, 10);
  await chain.finalize();
  await broker.credits(wallet, 10);
  await chain.rpc("anvil_setBalance", wallet.address, "0x0");
  const bank = newAccount().address;
  const line = `withdraw 4 usdc --to ${bank} --reference earnings`;
  await fails(line, 1, /has no gas.*--gas-key-file/);
  await writeFile(join(broker.folder, "gas.key"), chain.payer.secret, { mode: 0o600 });
  const paid = await json(`${line} --gas-key-file gas.key`);
  assert.equal(await token.read("balanceOf", [bank]), units(4));
  await chain.finalize();
  await broker.resolves(wallet, paid, "paid");
  const ends = (await broker.output(["export"])).trim().split("\n").map((row) => row.replaceAll('"', "").split(",").slice(-3));
  assert.deepEqual(ends, [["reference", "tx_hash", "recipient"], ["", hash, ""], ["earnings", "", bank], ["earnings", paid.sent, bank]]);
});
