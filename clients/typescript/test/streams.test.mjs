import assert from "node:assert/strict";
import { test } from "node:test";

import { Unreachable } from "../dist/index.js";
import { connected, newUser, setUp, startRelay } from "./helpers.mjs";

test("a shop's loop catches up, follows, and misses and repeats nothing across a restart", async (t) => {
  const { server, user, shop } = await setUp(t);
  const relay = await startRelay(t, server);
  const pay = async (count) => (await Promise.all(Array.from({ length: count }, () => user.bot.transfer(shop.address, "1", "usdc")))).map((it) => it.id);
  const [[after], seen] = [await pay(1), []];
  const paid = await pay(205);
  const events = new Map([
    [150, () => Object.assign(relay, { lose: 1, marker: '"payments"' })],
    [205, async () => paid.push(...(await pay(5)))],
    [210, async () => (await server.kill()) && (await server.start()) && paid.push(...(await pay(5)))],
    // While the loop waits.
    [215, () => void setTimeout(async () => paid.push(...(await pay(1))), 100)],
  ]);
  for await (const payment of (await connected(t, relay.url)).agent(shop.wallet).payments({ after })) {
    await events.get(seen.push(payment.id))?.();
    if (seen.length === 216) break;
  }
  await user.bot.balances();
  assert.deepEqual([seen, relay.lose], [paid.sort((a, b) => a - b), 0]);
});

test("the loop ends with its signal or its broker, and throws when its key ends", async (t) => {
  const { server, broker, user, shop } = await setUp(t);
  const [controller, after] = [new AbortController(), 2 ** 40];
  const waits = [user.bot.payments({ after, signal: controller.signal }), user.bot.payments({ after }), shop.bot.payments({ after })].map((it) => it.next());
  const revoked = assert.rejects(waits[2], { reason: "session_revoked" });
  await newUser(broker);
  controller.abort();
  assert.equal((await waits[0]).done, true);
  await shop.owner.revoke(shop.key.address);
  await revoked;
  await server.kill();
  await broker.close();
  assert.equal((await waits[1]).done, true);
});

test("events come in order, to a key or a token, until the socket is lost", async (t) => {
  const { server, broker, user, shop } = await setUp(t);
  const streams = [await shop.bot.events(), await (await broker.resume(shop.session.jwt_token)).events()];
  const paid = await user.bot.transfer(shop.address, "3", "usdc");
  for (const stream of streams) {
    const events = [(await stream.next()).value, (await stream.next()).value];
    assert.deepEqual(events.map((it) => it.type).sort(), ["balance", "transfer"]);
    assert.deepEqual(events.find((it) => it.type === "transfer").transactions, [paid]);
  }
  await server.kill();
  await assert.rejects(streams[0].next(), Unreachable);
});
