// Deposits and withdrawals go on while the node misbehaves, the chain is reorganised and brokers are killed. The books
// must then agree with the chain. CHAIN_SEEDS=0..50 runs more seeds. A seed fixes the steps, but not their timing.

import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { parseEventLogs } from "viem";

import { eventually } from "../helpers/eventually.mjs";
import { FINAL_DEPTH, FIXTURES, newAccount, units } from "./helpers/chain.mjs";
import { seeded } from "../helpers/random.mjs";
import { PROVIDERS } from "./helpers/providers.mjs";
import { MANNERS } from "./helpers/relay.mjs";
import { VAULT } from "./helpers/vault.mjs";
import { onEachStore } from "./helpers/world.mjs";

const [FIRST_SEED, END_SEED] = (process.env.CHAIN_SEEDS ?? "0..2").split("..").map(Number);
const STEPS = 200;
const JUMP_SECS = 600;
const EXPECTED = ["unavailable", "insufficient_funds", "outcome_unknown"];

/** Each call meets the mood of the moment some of the time, as behind a load balancer. */
async function spoil({ chain, relay }, random, seed) {
  const lag = (await chain.height()) - random.index(6);
  const dropping = MANNERS.editingLogs((logs) => logs.slice(1));
  const { honest, away, overloaded, withoutLogs, limitedTo, stuckAt } = MANNERS;
  const mood = random.pick([honest, honest, honest, away, overloaded, withoutLogs, dropping, limitedTo(2), stuckAt(lag)]);
  const [percent, dice] = [random.pick([20, 50, 100]), seeded(`${seed}:${lag}`)];
  relay.manner = (call, pass) => (dice.chance(percent) ? mood : honest)(call, pass);
}

/** Each named provider in turn. */
function* providers() {
  const { freePlan, prunedGeth, stalled, balancer } = PROVIDERS;
  for (;;) yield* [() => freePlan(), () => prunedGeth({ kept: FINAL_DEPTH + 3, lags: {} }), (head) => stalled(head), (head) => balancer(head - 1)];
}

async function play(world, brokers, wallets, seed) {
  const { chain, token, vault, startBlock } = world;
  const [random, vouchers] = [seeded(seed), []];
  const turns = providers();
  let ahead = 0;
  // The chain's time jumps and the brokers' does not, so they restart with a longer life for vouchers.
  const restart = (broker) => broker.start({ chain: { voucher_ttl_secs: ahead + JUMP_SECS / 2 } });

  async function withdraw() {
    const [broker, wallet, isCutShort] = [random.pick(brokers), random.pick(wallets), random.chance(10)];
    const answer = broker.withdraw(wallet, 1 + random.index(30)).then(
      ({ transaction }) => vouchers.push(transaction),
      (error) => assert.ok(EXPECTED.includes(error.reason) || (isCutShort && !error.reason), error),
    );
    await Promise.all([answer, isCutShort && sleep(random.index(15)).then(() => restart(broker))]);
  }

  const steps = [
    [6, () => token.send("transferEach", [vault.address, [random.index(20), random.index(20)].map(units)], random.pick(wallets))],
    [7, withdraw],
    [4, () => vouchers.length > 0 && chain.attempt(random.pick(vouchers.slice(-3)))],
    [4, () => chain.mine(1 + random.index(3)).then(() => sleep(150))],
    [2, () => spoil(world, random, seed)],
    [1, async () => (world.relay.manner = turns.next().value(await chain.height()))],
    [1, async () => chain.reorganise((await chain.height()) - random.index(FINAL_DEPTH))],
    [1, () => restart(random.pick(brokers))],
    [1, () => random.chance(30) && random.pick(brokers).admin("admin_rescan", { from_block: startBlock })],
    [1, () => random.chance(40) && chain.passTime(JUMP_SECS).then(() => ((ahead += JUMP_SECS), Promise.all(brokers.map(restart))))],
  ].flatMap(([weight, step]) => Array(weight).fill(step));
  await Promise.all(brokers.map(restart));
  for (let step = 0; step < STEPS; step++) await random.pick(steps)();
}

async function judge({ chain, relay, token, vault }, brokers, wallets) {
  relay.manner = MANNERS.honest;
  await chain.passTime(100_000);
  await chain.mine(1 + FINAL_DEPTH);
  const events = async ({ address }, abi, eventName) => parseEventLogs({ abi, eventName, logs: await chain.rpc("eth_getLogs", { address, fromBlock: "0x0" }) });
  const deposits = (await events(token, FIXTURES.Token.abi, "Transfer")).filter(({ args }) => args.to === vault.address);
  const redemptions = await events(vault, VAULT.abi, "Redeemed");
  const held = await token.read("balanceOf", [vault.address]);
  const counts = { deposits: deposits.length, paid: 0, lapsed: 0 };

  for (const broker of brokers) {
    await eventually(async () => assert.deepEqual([await broker.status(), ...(await broker.reserves()).map(units)], ["ok", held, held]));
  }
  for (const wallet of wallets) {
    await eventually(async () => assert.deepEqual(await brokers[0].withdrawals(wallet, { status: "pending" }), []));
    const came = deposits.filter(({ args }) => args.from === wallet.address).map(({ args }) => args.value);
    const went = redemptions.filter(({ args }) => args.wallet === wallet.address);
    const expected = [...came, ...went.map(({ args }) => -args.amount)].reduce((sum, amount) => sum + amount, 0n);
    assert.equal(units(await brokers[0].balance(wallet)), expected);
    const paid = await brokers[0].withdrawals(wallet, { status: "paid" });
    assert.deepEqual(paid.map((it) => [it.tx_hash, units(it.amount)]).sort(), went.map((it) => [it.transactionHash, it.args.amount]).sort());
    counts.paid += paid.length;
    counts.lapsed += (await brokers[0].withdrawals(wallet, { status: "lapsed" })).length;
  }
  for (const broker of brokers) {
    await broker.kill();
    assert.doesNotMatch(broker.log(), /ERROR|panicked/);
  }
  await brokers[0].output(["verify"]);
  return counts;
}

for (let seed = FIRST_SEED; seed < END_SEED; seed++) {
  onEachStore(`the books end equal to the chain, with seed ${seed}`, async (start, t, store) => {
    const world = await start();
    const brokers = store === "postgres" ? [world.broker, await world.newBroker()] : [world.broker];
    const wallets = Array.from({ length: 3 }, newAccount);
    for (const wallet of wallets) {
      await world.chain.giveGas(wallet);
      await world.token.send("mint", [wallet.address, units(1e6)]);
    }
    await world.depositor(1);
    await play(world, brokers, wallets, seed);
    const counts = await judge(world, brokers, wallets);
    assert.ok(counts.deposits > 20, "the run did nothing");
    t.diagnostic(JSON.stringify(counts));
  });
}
