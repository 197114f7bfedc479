// What a chain costs a session key's transfer, and how fast a broker catches up. docs/performance.md has the method.

import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { parseArgs } from "node:util";
import WebSocket from "ws";

import { startPostgres } from "../sdk/helpers/postgres.mjs";
import { newAccount, units } from "./helpers/chain.mjs";
import { MANNERS, startRelay } from "./helpers/relay.mjs";
import { World } from "./helpers/world.mjs";

const BOTS = 32;
const TURNS = 24;
const DEFAULTS = { store: "sled", transfers: "48000", deposits: "10000", "per-block": "20" };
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

async function measureCatchingUp() {
  const world = await World.make(t, { store: flags.store });
  const [count, perBlock] = [BigInt(flags.deposits), BigInt(flags["per-block"])];
  for (let sent = 0n; sent < count; sent += perBlock) await world.token.send("crowd", [1000n + sent, perBlock, world.vault.address, units(1)]);
  await world.chain.finalize();
  const [broker, began] = [await world.newBroker(), performance.now()];
  await broker.start({ chain: { rpc_url: world.chain.url } });
  while ((await broker.status()) !== "ok") await sleep(20);
  const seconds = ((performance.now() - began) / 1000).toFixed(1);
  assert.deepEqual(await broker.reserves(), [flags.deposits, flags.deposits]);
  console.log(`${count} deposits in ${count / perBlock} blocks: caught up ${seconds} s after the launch, in at most ${peakMib(broker)} MiB`);
}

try {
  if (flags.transfers > 0) await measureTransfers();
  await measureCatchingUp();
} finally {
  for (const end of endings.reverse()) await end();
}
