// The broker makes progress on any node that can serve it, and says why when one cannot.

import assert from "node:assert/strict";
import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { toHex, zeroHash } from "viem";

import { eventually } from "../helpers/eventually.mjs";
import { FIXTURES, newAccount, units } from "./helpers/chain.mjs";
import { PROVIDERS } from "./helpers/providers.mjs";
import { MANNERS } from "./helpers/relay.mjs";
import { World, onEachStore } from "./helpers/world.mjs";

const methodsOf = (calls) => calls.map(({ method }) => method);

test("a free plan is waited for, and is not asked for the logs of still blocks", async (t) => {
  const world = await World.make(t);
  const { chain, relay, deposit } = world;
  const wallet = newAccount();
  await chain.mine(500);
  await deposit(wallet, 70);
  await chain.mine(500);
  relay.manner = PROVIDERS.freePlan();
  const broker = await (await world.newBroker()).start({ chain: { poll_ms: undefined } });
  await broker.credits(wallet, 70);
  const methods = methodsOf(relay.calls);
  assert.ok(!methods.includes("eth_getBlockReceipts") && methods.filter((method) => method === "eth_getLogs").length < 25);
  assert.ok(relay.manner.refusals > 0 && relay.manner.refusals < methods.length / 3);
  assert.match(broker.log(), /limits the rate of calls \(HTTP 429\)/);
  assert.doesNotMatch(broker.log(), /do not explain|archive/);
});

for (const [status, words] of [[429, /limits the rate/], [402, /quota is used up/]]) {
  test(`after HTTP ${status}, only the call that failed is made again, and no sooner than was asked`, async (t) => {
    const { relay, broker, depositor } = await World.start(t);
    const heard = [];
    relay.manner = (call, pass) => {
      if (call.method !== "eth_getLogs" && heard.length === 0) return pass(call);
      heard.push({ call, at: Date.now() });
      return heard.length === 1 ? { status, headers: { "retry-after": "2" } } : pass(call);
    };
    await Promise.all([depositor(1), broker.reaches("behind")]);
    assert.deepEqual(heard[1].call, heard[0].call);
    assert.ok(heard[1].at - heard[0].at >= 1990);
    assert.match(broker.log(), words);
  });
}

test("a poll is one call while no block becomes final, and reads no logs while the sums stand still", async (t) => {
  const { chain, relay, broker, depositor } = await World.start(t);
  const callsUntil = async (count, from = relay.calls.length) => eventually(() => (assert.ok(relay.calls[from + count]), relay.calls.slice(from)));
  for (const [confirmations, tag] of [["finalized", "finalized"], [2, "latest"]]) {
    await broker.start({ chain: { confirmations } });
    await depositor(1);
    await callsUntil(8);
    assert.deepEqual(new Set((await callsUntil(5)).map(({ params }) => params[0])), new Set([tag]));
    const from = relay.calls.length;
    await chain.mine(50);
    const others = (await callsUntil(12, from)).filter(({ params }) => params[0] !== tag);
    assert.ok(!methodsOf(others).includes("eth_getLogs") && methodsOf(others).includes("eth_call"));
  }
});

test("a deposit and a payout of one amount are both recorded", async (t) => {
  const { chain, broker, deposit, depositor } = await World.start(t);
  const [payee, payer] = [await depositor(10), newAccount()];
  const withdrawal = await broker.withdraw(payee, 4);
  await broker.kill();
  await chain.send(withdrawal.transaction);
  await deposit(payer, 4);
  await chain.finalize();
  await (await broker.start()).credits(payer, 4);
  await broker.resolves(payee, withdrawal, "paid");
});

test("a node that has stalled is behind, unless the operator says never", async (t) => {
  const { chain, relay, broker, depositor } = await World.start(t);
  const wallet = await depositor(10);
  relay.manner = PROVIDERS.stalled(await chain.height());
  await broker.logs(/WARN.*final block, \d+, is 259\d+ s old.*max_final_age_secs/);
  assert.equal(await broker.status(), "behind");
  assert.match(await broker.metrics(), /^valetkey_chain_final_age_seconds 259\d{3}$/m);
  await assert.rejects(broker.withdraw(wallet, 1), { reason: "unavailable" });
  await (await broker.start({ chain: { max_final_age_secs: 0 } })).reaches("ok");
});

test("a balancer with one node that is stuck delays no deposit for good", async (t) => {
  const { chain, relay, broker, deposit } = await World.start(t);
  const wallet = newAccount();
  relay.manner = PROVIDERS.balancer(await chain.height());
  for (const total of [1, 2, 3]) {
    await deposit(wallet, 1);
    await chain.finalize();
    await broker.credits(wallet, total);
  }
});

test("a pruned node that cannot reach the final block is named by the start, by deploy and by check", async (t) => {
  const world = await World.make(t);
  const { chain, relay, owner, deposit } = world;
  const [broker, wallet] = [await world.newBroker(), newAccount()];
  await deposit(wallet, 3);
  await chain.mine(700);
  relay.manner = PROVIDERS.prunedGeth();
  const said = /cannot serve confirmations = finalized.*last 128 blocks.*lies 600 back.*archive node.*confirmations = "safe"/;
  assert.match((await broker.start()).log(), said);
  const height = await chain.height();
  const deployed = await broker.run(["vault", "deploy", "--owner", owner.address, "--cap", "usdc=1"], { VALETKEY_KEY: chain.payer.secret });
  assert.match(deployed.stderr, said);
  assert.deepEqual([deployed.code, await chain.height()], [1, height]);
  const checked = await broker.run(["vault", "check"]);
  assert.match(checked.stdout, said);
  assert.equal(checked.code, 1);

  await (await broker.start({ chain: { confirmations: "safe" } })).credits(wallet, 3);
  assert.match(await broker.output(["vault", "check"]), /This node will do/);
});

test("vault check gives a node's limits, and says what to change", async (t) => {
  const world = await World.make(t);
  const { chain, relay } = world;
  const broker = await world.newBroker();
  await chain.mine(40);
  async function check(manner, changes) {
    relay.manner = manner;
    await broker.configure({ chain: changes });
    const { code, stdout, stderr } = await broker.run(["vault", "check", "--json"]);
    assert.ok(!(stdout + stderr).includes(relay.apiKey));
    const { ok, checks } = JSON.parse(stdout);
    assert.equal(code, ok ? 0 : 1);
    return { failed: checks.filter((it) => it.verdict === "failed"), ...Object.fromEntries(checks.map((it) => [it.check, it])) };
  }
  const free = await check(PROVIDERS.freePlan({ creditsPerSecond: 2000 }), { poll_ms: 2000 });
  assert.deepEqual([free.failed, free.log_range.blocks, free.state.is_all, free.calls.least_a_day], [[], 10, true, 43_200]);
  assert.match(free.calls.advice, /set poll_ms = \d+/);

  const forgetful = (call, pass) => (call.method === "eth_getLogs" && call.params[0].fromBlock < 20 ? { error: { code: 4444, message: "pruned" } } : pass(call));
  const untagged = (call, pass) => (call.params[0] === "finalized" ? { error: { code: -32602, message: "invalid tag" } } : pass(call));
  for (const [manner, changes, name, advice] of [
    [MANNERS.away, {}, "chain", /rpc_url/],
    [MANNERS.honest, { id: 5 }, "chain", /right chain/],
    [MANNERS.honest, { vault: newAccount().address }, "contracts", /correct the file/],
    [PROVIDERS.stalled(await chain.height()), {}, "final_block", /use another/],
    [untagged, {}, "final_block", /set confirmations to a number/],
    [forgetful, {}, "logs", /back to start_block/],
  ]) {
    const { failed } = await check(manner, changes);
    assert.deepEqual(failed.map((it) => it.check), [name]);
    assert.match(failed[0].advice, advice);
  }
  assert.ok(!methodsOf(relay.calls).includes("eth_sendRawTransaction"));
});

test("a pruned node is caught up with, though more events wait than are kept in memory", async (t) => {
  const world = await World.make(t);
  const { chain, relay, token, vault } = world;
  for (let batch = 0n; batch < 45n; batch++) await token.send("crowd", [1000n, 500n, vault.address, 1n]);
  await chain.mine(10);
  relay.manner = MANNERS.pruned(4);
  const broker = await (await world.newBroker()).start();
  await eventually(async () => assert.notEqual((await broker.reserves())[0], "0"));
  await broker.reaches("ok");
  assert.deepEqual(await broker.reserves(), ["0.0225", "0.0225"]);

  // A rescan goes on after a restart, though the node has no state where it stands.
  let pieces = 0;
  relay.manner = (call, pass) => {
    pieces += Number(call.method === "eth_getBlockByNumber" && Number(call.params[0]) < world.startBlock + 40);
    return pieces > 2 ? MANNERS.away() : MANNERS.pruned(4)(call, pass);
  };
  await broker.admin("admin_rescan", { from_block: world.startBlock });
  await eventually(() => assert.ok(pieces > 2));
  await broker.kill();
  relay.manner = MANNERS.pruned(4);
  await (await broker.start()).reaches("ok");
});

test("logs that cannot be told apart are never taken for one deposit", async (t) => {
  const { chain, relay, broker, deposit, startBlock } = await World.start(t);
  const wallet = newAccount();
  const hashing = (transactionHash) => MANNERS.editingLogs((logs) => logs.map((log) => ({ ...log, transactionHash })));
  relay.manner = hashing(zeroHash);
  for (const amount of [10, 25, 40]) await deposit(wallet, amount);
  await chain.finalize();
  await broker.logs(/no transaction hash of their own/);
  assert.deepEqual([await broker.status(), await broker.balance(wallet)], ["behind", "0"]);
  relay.manner = MANNERS.honest;
  await broker.credits(wallet, 75);

  relay.manner = hashing((await broker.payments(wallet))[0].tx_hash);
  await deposit(wallet, 40);
  await chain.finalize();
  await broker.logs(/gave it in block \d+ before/);
  relay.manner = MANNERS.honest;
  await broker.credits(wallet, 115);
  await broker.admin("admin_rescan", { from_block: startBlock });
  await broker.reaches("ok");
  assert.equal(await broker.balance(wallet), "115");
});

test("the journal notes the node's own block for a contract wallet, as Arbitrum needs", async (t) => {
  const { chain, relay, broker } = await World.start(t);
  const wallet = { ...(await chain.deploy(FIXTURES.FussyWallet)), signTypedData: () => "0x" };
  const [before, offset] = [await chain.height(), 5_000_000];
  relay.manner = async (call, pass) => {
    const answer = await pass(call);
    const isLatest = call.method === "eth_getBlockByNumber" && call.params[0] === "latest";
    return isLatest ? { result: { ...answer.result, number: toHex(before + offset) } } : answer;
  };
  await broker.grant(wallet);
  await broker.output(["backup", "ledger.backup"]);
  const number = Buffer.from([0xce, 0, 0, 0, 0]);
  number.writeUInt32BE(before + offset, 1);
  assert.ok((await readFile(join(broker.folder, "ledger.backup"))).includes(number));
});

onEachStore("a balance that its issuer destroys is named, and reading goes on once exactly that is accepted", async (start) => {
  const { chain, relay, broker, token, vault, startBlock, deposit, depositor } = await start();
  const [holder, early, late] = [await depositor(25), newAccount(), newAccount()];
  const accept = (block, amount) => broker.admin("admin_accept_shortfall", { asset: "usdc", block, amount });
  await assert.rejects(accept(1, "25"), { reason: "invalid_params", message: /found no shortfall/ });
  await broker.kill();
  await deposit(early, 5);
  const { block } = await token.send("destroyBlackFunds", [vault.address]);
  await deposit(late, 7);
  await chain.finalize();
  await broker.start();
  await broker.logs(new RegExp(`usdc fell by 30 in block ${block},`));
  await broker.credits(early, 5);
  for (const [at, amount] of [[block, "31"], [block, "29"], [block + 1, "30"]]) {
    await assert.rejects(accept(at, amount), { reason: "invalid_params", message: new RegExp(`30 usdc in block ${block}`) });
  }
  await broker.output(["admin", "accept-shortfall", "30", "usdc", "--block", block]);
  await broker.credits(late, 7);
  await accept(block, "30");
  for (const from_block of [startBlock, block, block + 1]) {
    await broker.admin("admin_rescan", { from_block });
    await broker.reaches("ok");
    assert.deepEqual(await broker.reserves(), ["37", "7"]);
  }
  await assert.rejects(broker.withdraw(holder, 1), { reason: "reserves_short" });

  // A rise is a deposit whose log is missing, and a log that is repeated is no fall.
  for (const manner of [MANNERS.withoutLogs, MANNERS.editingLogs((logs) => [...logs, ...logs])]) {
    relay.manner = manner;
    const missed = await deposit(late, 1);
    await chain.finalize();
    await broker.reaches("behind");
    await assert.rejects(accept(missed.block, "1"), { message: /found no shortfall/ });
    relay.manner = MANNERS.honest;
    await broker.reaches("ok");
  }
  assert.equal(await broker.balance(late), "9");

  await accept(block, "0");
  assert.equal(await broker.status(), "behind");
  await accept(block, "30");
  await broker.reaches("ok");
  await broker.kill();
  await broker.output(["verify"]);
});

test("a shortfall whose block is pruned is named by a later one, which a rescan on an archive node honours", async (t) => {
  const { chain, relay, broker, token, vault, startBlock, deposit, depositor } = await World.start(t);
  await depositor(30);
  await broker.kill();
  const { block } = await token.send("destroyBlackFunds", [vault.address]);
  await deposit(newAccount(), 7);
  await chain.mine(20);
  relay.manner = MANNERS.pruned(8);
  await broker.start();
  const [, named] = await eventually(() => /fell by 30 between blocks \d+ and (\d+)/.exec(broker.log()) ?? assert.fail("not named"));
  await chain.mine(20);
  await broker.admin("admin_accept_shortfall", { asset: "usdc", block: Number(named), amount: "30" });
  await broker.reaches("ok");
  relay.manner = MANNERS.honest;
  for (const from_block of [startBlock, block + 2]) {
    await broker.admin("admin_rescan", { from_block });
    await broker.reaches("ok");
    assert.deepEqual((await broker.reserves()).map(units), [units(37), units(7)]);
  }
});

test("two brokers that name one fall by different blocks cannot have it accepted twice", async (t) => {
  const world = await World.start(t, { store: "postgres" });
  const { chain, relay, broker, token, vault, depositor } = world;
  await depositor(30);
  await broker.kill();
  await token.send("destroyBlackFunds", [vault.address]);
  relay.manner = MANNERS.pruned(8);
  const findings = [];
  for (const one of [broker, await world.newBroker()]) {
    await chain.mine(20);
    await one.start();
    const [, block] = await eventually(() => /between blocks \d+ and (\d+)/.exec(one.log()) ?? assert.fail("not named"));
    findings.push(() => one.admin("admin_accept_shortfall", { asset: "usdc", block: Number(block), amount: "30" }));
  }
  await findings[0]();
  await assert.rejects(findings[1](), { reason: "invalid_params" });
  await depositor(1);
});

test("one failure to read the vault's state holds nothing up for long", async (t) => {
  const { chain, relay, broker, depositor } = await World.start(t);
  const wallet = await depositor(10);
  relay.manner = (call, pass) => (call.method === "eth_call" ? MANNERS.away() : pass(call));
  await eventually(() => assert.rejects(broker.withdraw(wallet, "0.01"), { reason: "unavailable" }));
  relay.manner = MANNERS.honest;
  await chain.mine();
  await eventually(() => broker.withdraw(wallet, 1));
});

test("a rescan waits, and writes nothing, while the final block lies before the last one recorded", async (t) => {
  const { chain, broker, startBlock, depositor } = await World.start(t);
  await chain.mine(10);
  await depositor(1);
  await broker.start({ chain: { confirmations: 8 } });
  await broker.admin("admin_rescan", { from_block: startBlock });
  await chain.mine();
  await sleep(500);
  assert.equal(await broker.status(), "behind");
  await chain.mine(10);
  await broker.reaches("ok");
  await broker.kill();
  assert.ok(/(\d+) journal entries/.exec(await broker.output(["verify"]))[1] < 15);
});

test("equal transfers in one transaction hide no shortfall", async (t) => {
  const { chain, relay, broker, token, vault, depositor } = await World.start(t);
  const wallet = await depositor(1);
  const { transaction } = await broker.withdraw(wallet, 1);
  await broker.kill();
  await token.send("destroyBlackFunds", [vault.address]);
  await token.send("mint", [wallet.address, units(100)]);
  await token.send("transferEach", [vault.address, [units(50), units(50)]], wallet);
  await chain.send(transaction);
  await chain.mine(20);
  relay.manner = MANNERS.pruned(8);
  await (await broker.start()).logs(/usdc fell by 1 between blocks/);
});
