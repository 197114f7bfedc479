// What a chain costs a transfer and a node, and how fast a broker credits and catches up. docs/performance.md has the method.

import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { parseArgs } from "node:util";
import { toHex } from "viem";
import WebSocket from "ws";

import { startPostgres } from "../helpers/postgres.mjs";
import { newAccount, units } from "./helpers/chain.mjs";
import { PROVIDERS } from "./helpers/providers.mjs";
import { MANNERS, startRelay } from "./helpers/relay.mjs";
import { World } from "./helpers/world.mjs";

const BOTS = 32;
const TURNS = 24;
const DEFAULTS = { store: "sled", transfers: "48000", deposits: "100000", "per-block": "20", rounds: "5" };
const { values: flags } = parseArgs({
  options: Object.fromEntries(Object.entries(DEFAULTS).map(([name, value]) => [name, { type: "string", default: value }])),
});

const endings = [];
const t = { after: (end) => endings.push(end) };
const proc = ({ pid }, name) => readFileSync(`/proc/${pid}/${name}`, "utf8");
const cpuMs = (broker) => 10 * proc(broker, "stat").split(") ")[1].split(" ").slice(11, 13).reduce((sum, ticks) => sum + Number(ticks), 0);
const peakMib = (broker) => Math.round(/VmHWM:\s+(\d+)/.exec(proc(broker, "status"))[1] / 1024);

async function connect(broker) {
  const socket = new WebSocket(`ws://${broker.host}/rpc`);
  t.after(() => socket.terminate());
  await once(socket, "open");
  return socket;
}

/** Each bot has one request in flight. */
async function takeTurn({ broker, sockets, spent }, requests) {
  const [began, cpuBefore] = [performance.now(), cpuMs(broker)];
  await Promise.all(
    sockets.map(async (socket, bot) => {
      for (const request of requests[bot]) {
        socket.send(request);
        assert.ok((await once(socket, "message"))[0].includes('"transactions"'));
      }
    }),
  );
  spent.push({ ms: performance.now() - began, cpuMs: cpuMs(broker) - cpuBefore });
}

async function measureTransfers() {
  const world = await World.make(t);
  const hanging = await startRelay(t, world.chain);
  const bots = Array.from({ length: BOTS }, () => ({ wallet: newAccount(), key: newAccount(), payee: newAccount().address }));
  const runs = [];
  for (const [name, rpc_url] of [["no chain"], ["no chain, again"], ["a chain", world.relay.url], ["its node hangs", hanging.url]]) {
    const database_url = flags.store === "postgres" ? await startPostgres(t) : undefined;
    const broker = await world.newBroker({ database_url, "limits.rate_limits": false, "auth.request_window_secs": 3600 });
    await broker.start({ chain: rpc_url ? { rpc_url, poll_ms: undefined } : null });
    for (const { wallet, key } of bots) {
      await broker.book("admin_credit", wallet, 1e9, "points");
      await broker.grant(wallet, { key, allowances: [{ asset: "points", amount: "1e9" }] });
    }
    runs.push({ name, broker, spent: [] });
  }
  hanging.manner = MANNERS.silent;

  // The brokers share a key, so each is sent the very same requests.
  const [turns, each] = [[], Math.ceil(flags.transfers / TURNS / BOTS)];
  const request = async ({ wallet, key, payee }) => {
    const transfer = { destination: payee, allocations: [{ asset: "points", amount: "1" }], reference: randomUUID() };
    return JSON.stringify({ jsonrpc: "2.0", id: 1, method: "transfer", params: await runs[0].broker.prove("transfer", transfer, wallet, key) });
  };
  while (turns.length < TURNS) {
    turns.push(await Promise.all(bots.map((bot) => Promise.all(Array.from({ length: each }, () => request(bot))))));
    await sleep(0);
  }
  for (const run of runs) run.sockets = await Promise.all(bots.map(() => connect(run.broker)));
  for (const [turn, requests] of turns.entries()) {
    await world.chain.mine();
    for (const place of runs.keys()) await takeTurn(runs[(turn + place) % runs.length], requests);
  }

  const [count, total] = [TURNS * BOTS * each, ({ spent }, what) => spent.reduce((sum, turn) => sum + turn[what], 0)];
  const figures = (run, what) => `${((1000 * total(run, what)) / count).toFixed(0).padStart(5)} µs, ${(total(run, what) / total(runs[0], what)).toFixed(3)} ×`;
  console.log(`${count} transfers by session keys, on ${flags.store}`);
  for (const run of runs) console.log(`${run.name.padEnd(16)} CPU ${figures(run, "cpuMs")}   time ${figures(run, "ms")}`);
  for (const { broker } of runs) await broker.kill();
}

async function measureCalls() {
  const { chain, relay, depositor, polled } = await World.start(t, { store: flags.store });
  await depositor(1);
  await polled();
  /** The calls that `happening` leads to, beyond each poll's one for the final block. */
  async function count(happening) {
    const from = relay.calls.length;
    for (let round = 0; round < flags.rounds; round++) await happening().then(polled).then(polled);
    const polls = relay.calls.slice(from).filter(({ params }) => params[0] === "finalized").length;
    return { polls, others: relay.calls.length - from - polls };
  }
  const idle = await count(async () => {});
  console.log(`a poll that finds no new final block: ${(1 + idle.others / idle.polls).toFixed(2)} calls`);
  for (const [name, happening] of [["nothing", () => chain.mine()], ["a deposit", () => depositor(1)]]) {
    console.log(`new final blocks with ${name}: ${((await count(happening)).others / flags.rounds).toFixed(1)} calls more`);
  }
}

/** As on Base, 192 blocks become final at once. The deposit is in another of them each time. */
async function measureFreePlan() {
  const { chain, relay, broker, deposit } = await World.start(t, { store: flags.store, changes: { chain: { poll_ms: undefined } } });
  const plan = PROVIDERS.freePlan();
  const seconds = [];
  let last = await chain.height("finalized");
  relay.manner = (call, pass) => plan(call.params[0] === "finalized" ? { ...call, params: [toHex(last), false] } : call, pass);
  for (let round = 0; round < flags.rounds; round++) {
    const [wallet, before] = [newAccount(), Math.round((190 * (round + 1)) / flags.rounds)];
    await chain.mine(before);
    await deposit(wallet, 1);
    await chain.mine(190 - before);
    const began = performance.now();
    last = await chain.height();
    await broker.credits(wallet, 1);
    seconds.push(((performance.now() - began) / 1000).toFixed(1));
    await broker.reaches("ok");
  }
  console.log(`at 500 credits a second and 10 blocks a range, a deposit is credited ${seconds.join(", ")} s after it is final`);
}

async function measureCatchingUp() {
  const world = await World.make(t, { store: flags.store, anvil: ["--port", "0", "--prune-history", "128"] });
  const [count, perBlock] = [BigInt(flags.deposits), BigInt(flags["per-block"])];
  for (let sent = 0n; sent < count; sent += perBlock) await world.token.send("crowd", [1000n + sent, perBlock, world.vault.address, units(1)]);
  await world.chain.finalize();
  const [broker, began] = [await world.newBroker(), performance.now()];
  await broker.start({ chain: { rpc_url: world.chain.url } });
  while ((await broker.status()) !== "ok") await sleep(20);
  const seconds = ((performance.now() - began) / 1000).toFixed(1);
  assert.deepEqual(await broker.reserves(), [flags.deposits, flags.deposits]);
  console.log(`${count} deposits in ${count / perBlock} blocks, of which the node has 128 states: caught up ${seconds} s after the launch, in at most ${peakMib(broker)} MiB`);
}

try {
  if (flags.transfers > 0) await measureTransfers();
  await measureCalls();
  await measureFreePlan();
  await measureCatchingUp();
} finally {
  for (const end of endings.reverse()) await end();
}
