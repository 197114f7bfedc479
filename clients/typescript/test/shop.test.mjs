import assert from "node:assert/strict";
import { test } from "node:test";

import { InDoubt, NotAccepted } from "../dist/index.js";
import { toUnits } from "../dist/units.js";
import { connected, newUser, setUp, startGateway, startRelay } from "./helpers.mjs";

const PRICE = { asset: "usdc", amount: "5" };
const order = (shop, changes) => ({ destination: shop.address, allocations: [{ asset: "USDC", amount: "5.00" }], reference: "order", ...changes });
const hold = (shop, seconds) => ({ payee: shop.address, ...PRICE, reference: "held", expires_at: Math.floor(Date.now() / 1000) + seconds });
const objection = (reason) => (error) => error instanceof NotAccepted && error.reason === reason;

test("of those who accept one payment, one gets it", async (t) => {
  const { server, user, shop } = await setUp(t);
  const call = await user.bot.prove("transfer", order(shop));
  call.proof.attempt = "the customer's";
  const tills = [shop.bot, shop.bot, (await connected(t, server.url)).agent(shop.wallet)];
  const outcomes = await Promise.all(tills.map((till) => till.acceptPayment(call, PRICE).then(({ amount }) => amount, ({ reason }) => reason)));
  assert.deepEqual([outcomes.sort(), await shop.bot.balance("usdc")], [["5", "not_first", "not_first"], "1005"]);
});

test("a call on other terms is not relayed, and the error says which", async (t) => {
  const { user, shop } = await setUp(t);
  const transfer = (changes) => user.bot.prove("transfer", order(shop, changes));
  const good = await transfer();
  const withParams = (params) => ({ ...good, params });
  for (const [call, reason, terms] of [
    ...[null, "text", {}, withParams("[]"), withParams('{"a":0.5}'), { ...good, proof: { ...good.proof, signatures: [] } }].map((it) => [it, "malformed"]),
    [withParams(JSON.stringify(order(shop, { padding: "x" }))), "malformed"],
    [await user.bot.prove("revoke_session_key", { session_key: user.key.address }), "wrong_method"],
    [good, "wrong_method", { method: "create_hold" }],
    [await transfer({ destination: user.key.address }), "wrong_payee"],
    [await transfer({ allocations: [{ asset: "eth", amount: "5" }] }), "wrong_asset"],
    [await transfer({ allocations: [PRICE, PRICE] }), "wrong_asset"],
    ...["4.999999", "50", "5e99", 5].map((amount) => [withParams(JSON.stringify(order(shop, { allocations: [{ asset: "usdc", amount }] }))), "wrong_amount"]),
    [await transfer({ reference: undefined }), "wrong_reference"],
    [good, "wrong_reference", { reference: "another order" }],
    [await user.bot.prove("create_hold", hold(shop, 10)), "hold_too_short"],
    [await user.bot.prove("create_hold", hold(shop, 100)), "hold_too_short", { lastsFor: "2m" }],
  ]) {
    await assert.rejects(shop.bot.acceptPayment(call, { ...PRICE, ...terms }), objection(reason), `${reason}: ${JSON.stringify(call)}`);
  }
  await assert.rejects(shop.bot.acceptPayment(good, { asset: "usdc", amount: 5 }), TypeError);
  assert.equal(await user.bot.balance("usdc"), "1000");
});

test("after a doubt, the same attempt gets the hold if it is still pending", async (t) => {
  const { server, user, shop } = await setUp(t);
  const relay = Object.assign(await startRelay(t, server), { lose: 1, marker: '"first":true' });
  const till = (await connected(t, relay.url, { patienceMs: 0 })).agent(shop.wallet);
  const call = await user.bot.prove("create_hold", hold(shop, 600));
  const doubt = await till.acceptPayment(call, PRICE).catch((error) => error);
  assert.ok(doubt instanceof InDoubt);
  const again = () => till.acceptPayment(call, { ...PRICE, attempt: doubt.attempt });
  await till.releaseHold((await again()).id);
  await assert.rejects(again(), objection("hold_ended"));
});

test("nothing is relayed to a broker that knows no attempts", async (t) => {
  const { server, user, shop } = await setUp(t);
  const { url } = await startGateway(t, server, ({ id, method }, socket) => {
    if (method === "rpc.discover") socket.send(JSON.stringify({ id, result: { methods: [{ name: "transfer", result: { schema: {} } }] } }));
    return method === "rpc.discover";
  });
  const till = (await connected(t, url)).agent(shop.wallet);
  await assert.rejects(till.acceptPayment(await user.bot.prove("transfer", order(shop)), PRICE), { reason: "unsupported" });
  assert.equal(await user.bot.balance("usdc"), "1000");
});

test("a settlement is found by its hold, and refunded once", async (t) => {
  const { broker, user } = await setUp(t);
  const shop = await newUser(broker, { scope: "settle", may: ["refund"] });
  const { id } = await user.bot.createHold(shop.address, "5", "usdc", { expiresIn: "5m", reference: "common" });
  assert.equal(await shop.bot.settlementOf(id), undefined);
  const crowd = Array(150).fill({ destination: shop.address, asset: "usdc", amount: "1" });
  await (await newUser(broker)).bot.transferBatch(crowd, { reference: "common" });
  await shop.bot.settleHold(id, "4");
  const sale = await shop.bot.settlementOf(id);
  const refunds = [await shop.bot.refund(sale.id, "3", { reference: "back" }), await shop.owner.refund(sale.id, "3", { reference: "back" })];
  assert.deepEqual([refunds.map(({ first }) => first), (await user.bot.listPayments())[0].refund_of], [[true, false], sale.id]);
  assert.equal((await user.bot.keys())[0].allowances[0].used, "1");
});

test("an amount becomes units exactly, or not at all", () => {
  const sums = ["1.5", ".5", "5.", "1E-6", "12e2", "0.0000010", "0.0000001", "", ".", "-1", "1,5", "1e100", "١"];
  assert.deepEqual(sums.map((sum) => toUnits(sum, 6)), [1_500_000n, 500_000n, 5_000_000n, 1n, 1_200_000_000n, 1n, ...Array(7).fill(undefined)]);
});
