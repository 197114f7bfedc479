import assert from "node:assert/strict";
import { test } from "node:test";

import { connected, newAccount, newUser, setUp, startGateway } from "./helpers.mjs";

test("the wallet's limits bind every key, until they are lifted", async (t) => {
  const { user, shop } = await setUp(t);
  await user.owner.setWalletLimits({ usdc: ["10/day", "8/tx"] });
  await user.bot.transfer(shop.address, "7", "usdc");
  assert.equal((await user.bot.walletLimits())[0].remaining, "3");
  await assert.rejects(user.bot.transfer(shop.address, "4", "usdc"), (error) => error.details.limit_of === "wallet");
  await assert.rejects(user.owner.setWalletLimits({}), TypeError);
  assert.deepEqual(await user.owner.setWalletLimits("none"), []);
  await user.bot.transfer(shop.address, "4", "usdc");
});

test("a sub-key follows its parent, is renewed, and is paused by a colleague", async (t) => {
  const { broker } = await setUp(t);
  const desk = await newUser(broker, { may: ["delegate", "pause"] });
  const bot = await desk.bot.delegate(newAccount(), { allow: { usdc: "5" }, expiresIn: "1d", followsParent: true });
  const renewed = await desk.bot.renewSubKey(bot.address, { allow: { usdc: "9" } });
  assert.equal(renewed.allowances[0].allowance, "9");
  assert.ok(renewed.own_expires_at > renewed.expires_at);
  assert.deepEqual(await desk.bot.pause("all"), [bot.address]);
  const { may, powers } = (await desk.owner.keys())[1];
  assert.deepEqual([may, powers], [["delegate"], ["delegate", "pause"]]);
});

test("payments say what they did, and are found by key and by time", async (t) => {
  const { user, shop } = await setUp(t);
  await user.bot.transfer(shop.address, "7.5", "usdc");
  const [{ id }] = await user.owner.keys();
  const [{ change, balance, kind, key }, ...rest] = await user.owner.listPayments({ keyId: id, since: 1 });
  assert.deepEqual([change, balance, kind, key, rest], ["-7.5", "992.5", "payment", { id, name: "trader" }, []]);
  assert.deepEqual(await user.owner.listPayments({ until: 1 }), []);
  const stream = user.owner.payments({ keyId: id });
  assert.equal((await stream.next()).value.change, "-7.5");
  await stream.return();
});

test("a param that the broker would ignore is not sent", async (t) => {
  const { server } = await setUp(t);
  const methods = [];
  const gateway = await startGateway(t, server, ({ id, method }, socket) => {
    methods.push(method);
    if (method !== "rpc.discover") return false;
    socket.send(JSON.stringify({ jsonrpc: "2.0", id, result: { methods: [{ name: "get_payments", params: [] }] } }));
    return true;
  });
  const { bot } = await newUser(await connected(t, gateway.url), { may: ["delegate"] });
  methods.length = 0;
  await assert.rejects(bot.listPayments({ since: 1 }), { reason: "unsupported", details: { field: "since" } });
  await assert.rejects(bot.delegate(newAccount(), { allow: { usdc: "1" }, expiresIn: "1d", followsParent: true }), { reason: "unsupported" });
  assert.deepEqual(methods.filter((method) => method !== "get_time"), ["rpc.discover"]);
});
