import assert from "node:assert/strict";
import { test } from "node:test";
import { getContractAddress, toHex } from "viem";

import { eventually } from "../helpers/eventually.mjs";
import { CHAIN_ID, FINAL_DEPTH, FIXTURES, newAccount, units } from "./helpers/chain.mjs";
import { MANNERS } from "./helpers/relay.mjs";
import { VAULT } from "./helpers/vault.mjs";
import { World, onEachStore } from "./helpers/world.mjs";

const entries = async (broker) => (await broker.kill(), Number(/(\d+) journal entries/.exec(await broker.output(["verify"]))[1]));

onEachStore("each transfer is credited once it is final, and once only", async (start) => {
  const { chain, broker, token, vault, startBlock, polled } = await start();
  const wallet = newAccount();
  await token.send("mint", [wallet.address, units(100)]);
  const { hash, block } = await token.send("transferEach", [vault.address, [5, 0, 5, 7].map(units)], wallet);
  await chain.mine(FINAL_DEPTH - 1);
  await polled();
  assert.equal(await broker.balance(wallet), "0");
  await chain.mine();
  await broker.credits(wallet, 17);

  await broker.start();
  await broker.output(["admin", "rescan", "--from-block", startBlock]);
  await broker.reaches("ok");
  const rows = (await broker.payments(wallet, { after: 0 })).map((row) => [row.tx_type, row.amount, row.tx_hash]);
  assert.deepEqual(rows, ["5", "5", "7"].map((amount) => ["deposit", amount, hash]));
  assert.equal((await broker.call("get_chain")).block, block);
  for (const from_block of [startBlock - 1, block + 2]) await assert.rejects(broker.admin("admin_rescan", { from_block }), { reason: "invalid_params" });
  const metrics = await broker.metrics();
  for (const sample of ['status{status="ok"} 1', `block ${block}`, 'owed{asset="usdc"} 17', 'held{asset="usdc"} 17', 'cap_left{asset="usdc"} 10000']) {
    assert.ok(metrics.includes(`valetkey_chain_${sample}\n`), sample);
  }
  assert.doesNotMatch(broker.log(), /no longer has/);
  await entries(broker);
});

test("confirmations can be a tag or a depth", async (t) => {
  const world = await World.start(t);
  for (const [confirmations, depth] of [["safe", 1], [0, 0], [5, 5]]) {
    await world.broker.start({ chain: { confirmations } });
    const [early, late] = [newAccount(), newAccount()];
    for (const wallet of [early, late]) await world.token.send("mint", [wallet.address, units(1)]);
    const deposit = (wallet) => world.token.send("transfer", [world.vault.address, units(1)], wallet);
    await deposit(early);
    if (depth > 0) await deposit(late).then(() => depth > 1 && world.chain.mine(depth - 1));
    await world.broker.credits(early, 1);
    assert.equal(await world.broker.balance(late), "0");
  }
});

onEachStore("what has no owner or is too large credits nobody, and stops nothing", async (start) => {
  const { broker, token, vault, brokerKey, deposit, depositor } = await start();
  const whale = newAccount();
  await token.send("mint", [vault.address, units(3)]);
  await deposit(brokerKey, 4);
  await deposit(whale, 10n ** 60n);
  await depositor(5);
  assert.deepEqual([await broker.balance(whale), await broker.reserves()], ["0", ["5", String(10n ** 60n + 12n)]]);
  await broker.book("admin_credit", whale, 1000);
});

test("a node that misbehaves delays a deposit, and never drops or doubles it", async (t) => {
  const { chain, relay, broker, deposit } = await World.start(t);
  const wallet = newAccount();
  const quoting = () => ({ status: 403, error: { code: -1, message: `${relay.url} is over its quota\nINFO forged` } });
  const manners = [MANNERS.away, quoting, MANNERS.withoutLogs, MANNERS.editingLogs((logs) => [...logs, ...logs]), () => ({ result: "nonsense" })];
  for (const [earlier, manner] of manners.entries()) {
    relay.manner = manner;
    await deposit(wallet, 1);
    await chain.finalize();
    await broker.reaches("behind");
    assert.equal(await broker.balance(wallet), String(earlier));
    relay.manner = MANNERS.honest;
    await broker.credits(wallet, earlier + 1);
    await broker.reaches("ok");
  }
  assert.match(broker.log(), /is over its quota/);
  assert.doesNotMatch(broker.log(), new RegExp(`${relay.apiKey}|^INFO forged`, "m"));
});

test("a node that limits ranges, prunes state or lags is caught up with", async (t) => {
  const { chain, relay, broker, token, vault, deposit, depositor } = await World.start(t);
  const wallet = await depositor(1);
  for (const [round, manner] of [MANNERS.limitedTo(10), MANNERS.pruned(4)].entries()) {
    await broker.kill();
    for (let batch = 0n; batch < 5n; batch++) await token.send("crowd", [10_000n * BigInt(round + 1) + 250n * batch, 250n, vault.address, 1n]);
    await chain.mine(150);
    await deposit(wallet, 1);
    await chain.finalize();
    relay.manner = manner;
    await broker.start();
    await broker.credits(wallet, round + 2);
  }
  assert.deepEqual(await broker.reserves(), ["3.0025", "3.0025"]);

  relay.manner = MANNERS.stuckAt((await broker.call("get_chain")).block - 1);
  await broker.reaches("behind");
  relay.manner = MANNERS.pruned(1);
  await deposit(wallet, 1);
  await chain.finalize();
  await broker.logs(/an archive node is needed/);
  assert.deepEqual([await broker.status(), await broker.balance(wallet)], ["behind", "3"]);
});

onEachStore("a reorganisation changes nothing above the final block, and below it stops the broker", async (start) => {
  const { chain, broker, token, vault, depositor, polled } = await start();
  const [first, lost, moved] = [await depositor(10), newAccount(), newAccount()];
  for (const { address } of [lost, moved]) await token.send("mint", [address, units(100)]);
  const deposit = (wallet, amount) => token.send("transfer", [vault.address, units(amount)], wallet);
  const shallow = await deposit(lost, 50);
  await polled();
  await chain.reorganise(shallow.block);

  const [kept, gone] = [await deposit(moved, 3), await deposit(lost, 4)];
  await chain.finalize();
  await broker.credits(lost, 4);
  await chain.reorganise(kept.block, [[kept, gone.block]]);
  await broker.reaches("stopped");
  await deposit(moved, 20);
  await chain.finalize();
  await broker.start();
  await polled();
  assert.deepEqual([await broker.status(), await broker.balance(moved)], ["stopped", "3"]);
  await assert.rejects(broker.withdraw(first, 1), { reason: "unavailable" });

  // However late the operator starts it, it goes back far enough.
  const { from_block } = await broker.admin("admin_rescan", { from_block: gone.block + 1 });
  assert.ok(from_block <= kept.block);
  await broker.reaches("ok");
  assert.deepEqual([await broker.balance(moved), await broker.balance(lost), await broker.reserves()], ["23", "4", ["37", "33"]]);
  await broker.logs(new RegExp(`no longer has this deposit.*${gone.hash}`));
  assert.doesNotMatch(broker.log(), new RegExp(`no longer has.*${kept.hash}`));
  await assert.rejects(broker.withdraw(first, 1), { reason: "reserves_short" });
  await broker.book("admin_debit", lost, 4);
  await broker.withdraw(first, 1);
});

test("a block with more logs than the node gives is read from its receipts", async (t) => {
  const { chain, relay, broker, token, vault, depositor } = await World.start(t);
  relay.manner = async (call, pass) => {
    const answer = await pass(call);
    return call.method === "eth_getLogs" && answer.result.length > 20 ? { error: { code: -32005, message: "too many results" } } : answer;
  };
  const wallet = newAccount();
  await token.send("mint", [wallet.address, units(2)]);
  await token.send("transferEach", [vault.address, [...Array(30).fill(0n), units(2)]], wallet);
  await chain.finalize();
  await broker.credits(wallet, 2);

  const capped = relay.manner;
  relay.manner = (call, pass) => (call.method === "eth_getBlockReceipts" ? MANNERS.overloaded() : capped(call, pass));
  await token.send("transferEach", [vault.address, Array(30).fill(0n)]);
  await depositor(1);
});

test("a rescan does not pass over a reorganisation that has gone unnoticed", async (t) => {
  const { chain, relay, broker, deposit, depositor } = await World.start(t);
  const wallet = newAccount();
  const fork = (await chain.height()) + 1;
  await chain.mine(5);
  await depositor(1);
  relay.manner = MANNERS.away;
  await broker.reaches("behind");
  await chain.rpc("anvil_rollback", (await chain.height()) + 1 - fork);
  await deposit(wallet, 2);
  await chain.mine(12);
  const rescan = async () => broker.admin("admin_rescan", { from_block: (await broker.call("get_chain")).block + 1 });
  await rescan();
  relay.manner = MANNERS.honest;
  await broker.reaches("stopped");
  await rescan();
  await broker.credits(wallet, 2);
});

test("what has been read is kept when the node fails midway", async (t) => {
  const { chain, relay, broker, deposit } = await World.start(t);
  const wallet = newAccount();
  await broker.kill();
  await chain.mine(120);
  await deposit(wallet, 1);
  await chain.finalize();
  let quota = 0;
  relay.manner = (call, pass) => {
    // Each poll has a quota of calls.
    if (call.method === "eth_chainId") quota = 50;
    return quota-- > 0 ? MANNERS.limitedTo(4)(call, pass) : MANNERS.away();
  };
  await (await broker.start()).credits(wallet, 1);
});

test("a rescan that the node cannot serve can be taken back", async (t) => {
  const { chain, relay, broker, startBlock, depositor } = await World.start(t);
  await chain.mine(10);
  await depositor(1);
  relay.manner = MANNERS.pruned(6);
  await broker.admin("admin_rescan", { from_block: startBlock + 1 });
  await broker.logs(/an archive node is needed/);
  await broker.admin("admin_rescan", { from_block: (await broker.call("get_chain")).block + 1 });
  await broker.reaches("ok");
});

test("an idle chain adds no entry", async (t) => {
  const { chain, broker, token, vault, depositor, polled } = await World.start(t);
  await depositor(1);
  const before = await entries(broker);
  await broker.start();
  for (let round = 0; round < 3; round++) {
    await token.send("transfer", [vault.address, 0n]);
    await chain.finalize();
    await polled();
  }
  assert.equal(await entries(broker), before);
});

test("an asset that is backed later is read from the start, and a broker that lacks it reads no more", async (t) => {
  const world = await World.start(t, { store: "postgres" });
  const { chain, broker, deposit, depositor } = world;
  const [wallet, dai] = [newAccount(), await chain.deploy(FIXTURES.Token)];
  await deposit(wallet, 8, dai);
  await depositor(1);
  const newer = await world.newBroker({ assets: [...world.assets, { symbol: "dai", decimals: 6, token: dai.address, chain_id: CHAIN_ID }] });
  await newer.start();
  await newer.credits(wallet, 8, "dai");
  await broker.reaches("behind");
  await broker.logs(/the ledger backs dai/);
  await newer.reaches("ok");
  assert.deepEqual(await newer.reserves(), ["1", "1"]);
  await assert.rejects(broker.start(), /the ledger backs dai/);
});

onEachStore("a start is refused by name, and records nothing that the node has not confirmed", async (_, t, store) => {
  const world = await World.make(t, { store });
  const { chain, relay, token } = world;
  const [broker, [usdc, points], nowhere] = [await world.newBroker(), world.assets, newAccount().address];
  const unconfirmed = [
    [{ chain: { id: 5 } }, /chain id 31337, but 5/],
    [{ chain: { vault: nowhere } }, /has no code/],
    [{ chain: { start_block: 1000 } }, /the vault exists already/],
    [{ chain: { vault: token.address } }, /some other contract/],
    [{ assets: [{ ...usdc, decimals: 18 }] }, /has 6 decimals/],
    [{ assets: [{ ...usdc, token: nowhere }] }, /has no code/],
  ];
  for (const [changes, cause] of unconfirmed) await assert.rejects(broker.start(changes), cause);

  relay.manner = MANNERS.away;
  await broker.start({ chain: { vault: nowhere } });
  await broker.book("admin_credit", newAccount(), 5, "points");
  await assert.rejects(broker.book("admin_credit", newAccount(), 5), { reason: "reserves_short" });
  relay.manner = MANNERS.honest;
  await broker.logs(/has no code/);
  assert.equal(await broker.status(), "behind");

  await (await broker.start()).reaches("ok");
  const other = await chain.deploy(VAULT, [world.owner.address, world.vaultKey.address, [], []]);
  relay.manner = MANNERS.away;
  const known = [
    [{ chain: null }, /has no \[chain\]/],
    [{ chain: { id: 5 } }, /is on chain 31337/],
    [{ chain: { vault: other.address } }, /the ledger has the vault/],
    [{ assets: [points] }, /the ledger backs usdc/],
  ];
  for (const [changes, cause] of known) await assert.rejects(broker.start(changes), cause);
});

test("tokens that were sent before the vault was made credit nobody, but a late start_block is named", async (t) => {
  const world = await World.make(t);
  const { chain, token, owner, vaultKey, deposit } = world;
  const nonce = BigInt(await chain.rpc("eth_getTransactionCount", chain.payer.address, "latest")) + 1n;
  await token.send("mint", [getContractAddress({ from: chain.payer.address, nonce }), units(1)]);
  world.vault = await chain.deploy(VAULT, [owner.address, vaultKey.address, [], []]);
  world.startBlock = await chain.height();
  const broker = await (await world.newBroker()).start();
  await broker.reaches("ok");
  assert.equal((await broker.call("get_chain")).block, undefined);
  await broker.kill();

  const wallet = newAccount();
  const { block } = await deposit(wallet, 2);
  await chain.mine(5);
  await broker.start({ chain: { start_block: block + 1 } });
  await broker.logs(/the vault was in use before start_block/);
  await (await broker.start()).credits(wallet, 2);
  assert.deepEqual(await broker.reserves(), ["2", "3"]);
});

test("a ledger that had balances before its vault is short until the operator fills the gap", async (t) => {
  const world = await World.make(t);
  const [broker, wallet] = [await world.newBroker(), newAccount()];
  await broker.start({ chain: null, dev: true });
  await broker.grant(wallet);
  await (await broker.start({ dev: true })).logs(/reserves are short: 1000 usdc is owed, and the vault holds 0/);
  const newcomer = newAccount();
  await broker.grant(newcomer);
  assert.deepEqual((await broker.overview(newcomer)).ledger_balances, [{ asset: "points", amount: "1000" }]);
  await broker.reaches("ok");
  await assert.rejects(broker.withdraw(wallet, 1), { reason: "reserves_short" });
  await broker.book("admin_debit", await world.depositor(1000, broker), 1000);
  await broker.withdraw(wallet, 1000);
});

test("a node whose state lags as its logs do hides nothing for good", async (t) => {
  const { chain, relay, broker, deposit, depositor, polled } = await World.start(t);
  const wallet = await depositor(1);
  const stale = toHex(await chain.height());
  relay.manner = (call, pass) => MANNERS.withoutLogs(call.method === "eth_call" ? { ...call, params: [call.params[0], stale] } : call, pass);
  await deposit(wallet, 2);
  await chain.finalize();
  await polled();
  relay.manner = MANNERS.honest;
  await eventually(async () => (await chain.mine(), assert.equal(await broker.balance(wallet), "3")));
});
