import assert from "node:assert/strict";
import { test } from "node:test";

import { InDoubt, Refusal, UnexpectedAnswer, Unreachable, connect } from "../dist/index.js";
import { connected, newAccount, newUser, setUp, startRelay, startServer } from "./helpers.mjs";

test("a transfer is one request on the connection that is there", async (t) => {
  const relay = await startRelay(t, await startServer(t));
  const { bot } = await newUser(await connected(t, relay.url));
  const before = relay.writes;
  const reference = 'naïve "注文" 😀\u2028\n';
  const paid = await bot.transfer(newAccount().address, "7.50", "usdc", { reference });
  assert.deepEqual([paid.amount, relay.writes - before, relay.connections], ["7.5", 1, 1]);
  assert.deepEqual((await bot.listPayments({ reference })).map((it) => [it.id, it.reference]), [[paid.id, reference]]);
});

test("a batch pays each item once across a lost answer", async (t) => {
  const relay = await startRelay(t, await startServer(t));
  const { bot } = await newUser(await connected(t, relay.url));
  const items = ["1.5", "2"].map((amount) => ({ destination: newAccount().address, asset: "usdc", amount }));
  relay.lose = 1;
  const paid = await bot.transferBatch(items, { reference: "wages" });
  assert.deepEqual(paid.map((it) => [it.to_account, it.amount, it.first]), items.map((it) => [it.destination, it.amount, true]));
  const again = await bot.transferBatch(items, { reference: "wages" });
  assert.deepEqual(again.map((it) => [it.id, it.first]), paid.map((it) => [it.id, false]));
  await assert.rejects(bot.transferBatch(items.toReversed(), { reference: "wages" }), { reason: "reference_conflict" });
  await assert.rejects(bot.transferBatch([{ ...items[0], reference: "mine" }]), TypeError);
});

test("a refusal keeps its reason, also where viem would call it the user's", async (t) => {
  const { user, shop } = await setUp(t);
  await assert.rejects(user.bot.transfer(shop.address, "501", "usdc"), (error) => error instanceof Refusal && error.details.available === "500");
  await assert.rejects(user.bot.balances({ accountId: shop.address }), { reason: "forbidden", code: 4001 });
  await assert.rejects(user.bot.appDefinition(`0x${"11".repeat(32)}`), { reason: "unknown_app_session", code: 5000 });
  await assert.rejects(user.bot.transfer(shop.address, "1", "usdc", { reference: "x".repeat(300_000) }), Refusal);
});

test("it pays once across lost answers and a restart", async (t) => {
  const server = await startServer(t);
  const relay = await startRelay(t, server);
  const { bot } = await newUser(await connected(t, relay.url));
  relay.lose = 2;
  await bot.transfer(newAccount().address, "1", "usdc");
  assert.equal(relay.lose, 0);

  await server.kill();
  const payments = Promise.all(["2", "4"].map((amount) => bot.transfer(newAccount().address, amount, "usdc")));
  await server.start();
  await payments;
  assert.equal(await bot.balance("USDC"), "993");
});

test("when it gives up, InDoubt says what to send again", async (t) => {
  const server = await startServer(t);
  const [relay, shop] = [await startRelay(t, server), newAccount().address];
  const { bot } = await newUser(await connected(t, relay.url, { patienceMs: 200 }));
  relay.lose = Infinity;
  const doubt = await bot.transfer(shop, "1", "usdc").catch((error) => error);
  assert.ok(doubt instanceof InDoubt && doubt.cause instanceof Unreachable);
  relay.marker = '"hold"';
  const { reference, params } = await bot.createHold(shop, "2", "usdc", { expiresIn: "5m" }).catch((error) => error);

  relay.lose = 0;
  await bot.transfer(shop, "1", "usdc", { reference: doubt.reference });
  await bot.createHold(shop, "2", "usdc", { reference, expiresAt: params.expires_at });
  assert.equal(await bot.balance("usdc"), "997");
});

test("a later refusal ends the doubt only if it proves that nothing was paid", async (t) => {
  const server = await startServer(t, "auth.request_window_secs = 1");
  const [relay, shop] = [await startRelay(t, server), newAccount().address];
  const { bot } = await newUser(await connected(t, relay.url));
  Object.assign(relay, { lose: 1, marker: '"error"' });
  await assert.rejects(bot.transfer(shop, "501", "usdc"), { reason: "allowance_exceeded" });
  relay.lose = 1;
  await assert.rejects(bot.transfer(shop, "1", "gold"), InDoubt);
});

test("it does not carry on with another broker", async (t) => {
  const { server, user, shop } = await setUp(t);
  await server.kill();
  await server.start("other");
  await assert.rejects(user.bot.balances(), UnexpectedAnswer);
  await server.kill();
  await assert.rejects(connect(server.url), (error) => error instanceof Unreachable && error.message.includes(new URL(server.url).host));
  await assert.rejects(connect(shop.address), /must look like/);
});

test("it corrects a clock that is off, from the start or later", async (t) => {
  const [server, realNow] = [await startServer(t), Date.now];
  let errorMs = -7_200_000;
  t.mock.method(Date, "now", () => realNow() + errorMs);
  const broker = await connected(t, server.url);
  errorMs = 600_000;
  const { bot } = await newUser(broker);
  const [{ expires_at }] = await bot.keys();
  assert.ok(Math.abs(Date.parse(expires_at) - realNow() - 3_600_000) < 60_000, expires_at);
  errorMs = 86_400_000;
  assert.equal((await bot.transfer(newAccount().address, "1", "usdc")).amount, "1");
});

test("a slip is an error before anything is sent", async (t) => {
  const relay = await startRelay(t, await startServer(t));
  const broker = await connected(t, relay.url);
  const [{ owner, bot, address }, other] = [await newUser(broker), newAccount().address];
  const grant = (terms) => () => owner.grant(other, { application: "a", expiresIn: "1h", allow: { usdc: "1" }, ...terms });
  const before = relay.writes;
  for (const [slip, words] of [
    [() => bot.transfer(other, 7.5, "usdc"), /as text, such as "7.5"/],
    [() => bot.transfer(other, 7n, "usdc"), /whole units/],
    [() => bot.transfer(other, "1", "usdc", { ref: "a" }), /no option "ref"/],
    [() => bot.transfer(other, "1", "usdc", "order-1"), /in an object/],
    [() => bot.transfer(other, "1", "usdc", { reference: null }), /reference must be text/],
    [() => bot.transfer(other, "1", "usdc", { reference: "\ud83d" }), /surrogate/],
    [() => bot.transfer(`0x${"0".repeat(40)}`, "1", "usdc"), /zero address/],
    [() => bot.call("transfer", { destination: other, allocations: [{ asset: "usdc", amount: 0.1 }] }), /not exact/],
    [() => bot.call("get_holds", { state: "pending" }), /no option "state"/],
    [() => bot.listPayments({ session_key: other }), /sessionKey/],
    [async () => bot.payments({ after: "3" }), /after must be/],
    [async () => broker.agent(newAccount(), { walet: address }), /no option "walet"/],
    [async () => broker.agent("0x1234"), /a signer is/],
    [() => owner.pause([]), /not empty/],
    [() => owner.pause(), /"all"/],
    [() => bot.grant(other, {}), /only the wallet/],
    [() => owner.grant(address, { application: "a", expiresIn: "1h", allow: { usdc: "1" } }), /wallet itself/],
    [grant({ allow: undefined }), /unrestricted: true/],
    [grant({ allow: undefined, unrestricted: "false" }), /unrestricted: true/],
    [grant({ unrestricted: true }), /either allow/],
    [grant({ allow: {} }), /must name an asset/],
    [grant({ allow: { usdc: [] } }), /not empty/],
    [grant({ allow: { usdc: 100 } }), /as text/],
    [grant({ allowances: [] }), /no option "allowances"/],
    [grant({ scope: "tranfer" }), /does not take "tranfer"/],
    [grant({ scope: [] }), /not empty/],
    [grant({ recipients: [] }), /not empty/],
    [grant({ may: ["ask,transfer"] }), /may takes/],
    [grant({ application: undefined }), /application must be/],
    [grant({ expiresIn: "1 month" }), /such as "30d"/],
    [grant({ expiresIn: undefined, expiresAt: Date.now() }), /Unix seconds/],
    [grant({ expiresAt: new Date() }), /either expiresIn or expiresAt/],
  ]) {
    await assert.rejects(slip, (error) => error instanceof TypeError && words.test(error.message), String(words));
  }
  assert.equal(relay.writes, before);
});
