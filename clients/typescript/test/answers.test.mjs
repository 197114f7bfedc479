// What a caller hears of a payment is true.

import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { text as readText } from "node:stream/consumers";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";

import { Admin, InDoubt, Refusal, Unreachable } from "../dist/index.js";
import { ADMIN_TOKEN, connected, newAccount, newUser, setUp, startGateway, startRelay, startServer } from "./helpers.mjs";

const post = async (url, call, headers) =>
  (await fetch(url, { method: "POST", headers: { "Content-Type": "application/json", ...headers }, body: JSON.stringify(call) })).json();

/** The user's key, behind a gateway that keeps the first transfer back and hangs up. `thaw` delivers that one. */
async function frozen(t, server, user, options) {
  const [sent, waiting] = [[], []];
  const gateway = await startGateway(t, server, (call, socket) => {
    if (call.method !== "transfer") return false;
    sent.push(call);
    if (sent.length >= 3) waiting.splice(0).forEach((wake) => wake());
    if (sent.length === 1) socket.terminate();
    return sent.length === 1;
  });
  const broker = await connected(t, gateway.url, options);
  const refused = new Promise((resolve) => waiting.push(resolve));
  return { broker, bot: broker.agent(user.key, { wallet: user.address }), refused, thaw: () => post(server.url, sent[0]) };
}

test("a try that lands after a refusal is heard of", async (t) => {
  const { server, user, shop } = await setUp(t);
  const hold = await user.bot.createHold(shop.address, "500", "usdc", { expiresIn: "5m" });
  const { bot, refused, thaw } = await frozen(t, server, user);
  const paying = bot.transfer(shop.address, "7", "usdc");
  await Promise.race([refused, paying]);
  await server.admin.releaseHold(hold.id);
  await thaw();
  assert.deepEqual([(await paying).first, await user.bot.balance("usdc")], [true, "993"]);
});

test("a refusal is believed only once the earlier try is stale", async (t) => {
  const { server, user, shop } = await setUp(t, "auth.request_window_secs = 1");
  const { bot, thaw } = await frozen(t, server, user);
  await user.owner.pause("all");
  await assert.rejects(bot.transfer(shop.address, "7", "usdc"), { reason: "session_paused" });
  await user.owner.resume("all");
  assert.equal((await thaw()).error.data.reason, "stale_timestamp");
});

test("the doubt outlasts the call that gave up, until a revocation settles it", async (t) => {
  const { server, user, shop } = await setUp(t);
  const { broker, bot } = await frozen(t, server, user, { patienceMs: 0 });
  const pay = (reference) => bot.transfer(shop.address, "501", "usdc", { reference });
  for (const cause of [/connection was closed/, /an earlier try got no answer.*allowance exceeded/]) {
    await assert.rejects(pay("order-1"), (error) => error instanceof InDoubt && cause.test(error.message));
  }
  const params = { destination: shop.address, allocations: [{ asset: "usdc", amount: "501" }], reference: "order-1" };
  await assert.rejects(broker.submit(await bot.prove("transfer", params)), Unreachable);
  await assert.rejects(pay("order-2"), Refusal);
  await user.owner.revoke(bot.address);
  await assert.rejects(pay("order-1"), { reason: "session_revoked" });
});

test("a try waits for one that is still on its way, and is refused only if that was answered", async (t) => {
  const { server, user, shop } = await setUp(t);
  let transfers = 0;
  const gateway = await startGateway(t, server, ({ method }, socket) => method === "transfer" && transfers++ === 0 && setTimeout(() => socket.terminate(), 100));
  const bot = (await connected(t, gateway.url, { patienceMs: 0 })).agent(user.key, { wallet: user.address });
  const thrice = async (pay) => (await Promise.allSettled([pay(), pay(), pay()])).map(({ reason }) => reason.name);
  assert.deepEqual(await thrice(() => bot.transfer(shop.address, "501", "usdc", { reference: "a" })), Array(3).fill("InDoubt"));
  assert.deepEqual(await thrice(() => bot.transfer(shop.address, "501", "usdc", { reference: "b" })), Array(3).fill("Refusal"));
  assert.deepEqual(await thrice(() => server.admin.debit(shop.address, "5000", "usdc", { reference: "c" })), Array(3).fill("Refusal"));
});

test("a relayed call that got no answer is not called refused, also with no reference or once it is stale", async (t) => {
  const { server, user, shop } = await setUp(t, "auth.request_window_secs = 2");
  for (const reference of [undefined, "order-1"]) {
    const { broker, bot, thaw } = await frozen(t, server, user);
    await user.owner.pause("all");
    const call = await bot.prove("transfer", { destination: shop.address, allocations: [{ asset: "usdc", amount: "7" }], reference });
    for (let run = 0; run < 2; run++) await assert.rejects(broker.submit(call), Unreachable);
    await user.owner.resume("all");
    assert.ok((await thaw()).result);
    if (!reference) continue;
    await sleep(4200);
    await assert.rejects(broker.submit(call), Unreachable);
    assert.equal((await broker.submit(call, { attempt: "asking" })).transactions[0].amount, "7");
  }
});

test("an answer that is neither a payment nor the broker's refusal leaves it in doubt", async (t) => {
  const { server, user, shop } = await setUp(t);
  for (const answer of [{ error: { code: -32603, message: "upstream timed out" } }, { result: null }, { result: { transactions: [] } }]) {
    const gateway = await startGateway(t, server, ({ id, method }, socket) => method === "transfer" && !socket.send(JSON.stringify({ id, ...answer })));
    const bot = (await connected(t, gateway.url)).agent(user.key, { wallet: user.address });
    await assert.rejects(bot.transfer(shop.address, "1", "usdc"), InDoubt);
  }
});

test("an error with no id is taken for no call's", async (t) => {
  const { server, user, shop } = await setUp(t);
  const stray = JSON.stringify({ id: null, error: { code: -32007, message: "Request is too big" } });
  const gateway = await startGateway(t, server, (_, socket) => socket.send(stray));
  assert.equal((await (await connected(t, gateway.url)).agent(user.wallet).transfer(shop.address, "1", "usdc")).amount, "1");
});

test("a booking that got no answer is never called refused", async (t) => {
  const [server, wallet, calls] = [await startServer(t), newAccount().address, []];
  const gateway = createServer(async (request, response) => {
    const call = JSON.parse(await readText(request));
    if (calls.push(call) === 1) request.socket.destroy();
    else response.end(JSON.stringify(await post(server.adminUrl, call, { Authorization: request.headers.authorization })));
  }).listen(0, "127.0.0.1");
  t.after(() => gateway.close());
  await once(gateway, "listening");
  const admin = new Admin(`http://127.0.0.1:${gateway.address().port}`, ADMIN_TOKEN);
  for (let run = 0; run < 2; run++) {
    await assert.rejects(admin.debit(wallet, "5", "usdc", { reference: "a" }), (error) => error instanceof InDoubt && /insufficient/.test(error.message));
  }

  await server.kill();
  const refused = assert.rejects(server.admin.debit(wallet, "5", "usdc", { reference: "b" }), { reason: "insufficient_funds" });
  await server.start();
  await refused;
});

test("of two bots that pay one order, the results are equal and one is the first", async (t) => {
  const { broker, user, shop } = await setUp(t);
  const asker = await newUser(broker, { may: ["ask"] });
  const expiresAt = Math.floor(Date.now() / 1000) + 300;
  for (const [agents, pay] of [
    [[user.bot, user.owner], (agent) => agent.transfer(shop.address, "10", "usdc", { reference: "a" })],
    [[user.bot, user.owner], (agent) => agent.createHold(shop.address, "10", "usdc", { reference: "b", expiresAt })],
    [[asker.bot, asker.bot], (agent) => agent.requestApproval(shop.address, { usdc: "10" }, { reference: "c" })],
  ]) {
    const [made, repeated] = [await pay(agents[0]), await pay(agents[1])];
    assert.deepEqual([made.first, repeated.first, repeated], [true, false, made]);
  }
});

test("sent again under its attempt, a payment in doubt learns that it was the first", async (t) => {
  const relay = await startRelay(t, await startServer(t));
  const [{ bot }, shop] = [await newUser(await connected(t, relay.url, { patienceMs: 0 })), newAccount().address];
  relay.lose = 1;
  const { reference, attempt } = await bot.transfer(shop, "1", "usdc").catch((error) => error);
  assert.equal((await bot.transfer(shop, "1", "usdc", { reference, attempt })).first, true);
  await assert.rejects(bot.transfer(shop, "1", "usdc", { attempt: "é".repeat(33) }), TypeError);
});

test("a stranger's call that is malformed or too large fails at once, and alone", async (t) => {
  const relay = await startRelay(t, await startServer(t));
  const broker = await connected(t, relay.url);
  const { bot } = await newUser(broker);
  const call = await bot.prove("transfer", { destination: newAccount().address, allocations: [{ asset: "usdc", amount: "1" }], reference: "a" });
  const before = relay.writes;
  for (const params of ["{oops}", "", "[]", "null", 7, '{"a":1},"id":5,"x":{}', '{"a":1}}', '{"proof":{}}', '{"a":"\ud83d"}', '{"a":NaN}']) {
    await assert.rejects(broker.submit({ ...call, params }), TypeError, String(params));
  }
  for (const slip of [{ method: 7 }, { proof: "x" }, { proof: { ...call.proof, wallet: [] } }]) await assert.rejects(broker.submit({ ...call, ...slip }), TypeError);
  const huge = "é".repeat(1 << 20);
  for (const slip of [{ params: JSON.stringify({ huge }) }, { method: huge }, { proof: { ...call.proof, nonce: huge } }]) {
    await assert.rejects(broker.submit({ ...call, ...slip }), { reason: "invalid_message", message: /too large/ });
  }
  assert.equal(relay.writes, before);

  const spaced = { ...call, params: ` ${JSON.stringify(JSON.parse(call.params), null, 1)}\n`, proof: { ...call.proof, attempt: "the customer's" } };
  const firsts = [];
  for (const attempt of ["till 1", "the customer's", "till 1"]) firsts.push((await broker.submit(spaced, { attempt })).first);
  assert.deepEqual([firsts, relay.connections], [[true, false, true], 1]);
});
