import assert from "node:assert/strict";
import { test } from "node:test";
import { createWalletClient, custom } from "viem";

import { Admin, connect } from "../dist/index.js";
import { connected, newAccount, newUser, setUp, startServer } from "./helpers.mjs";

const usdc = (user, amount) => ({ participant: user.address, asset: "usdc", amount });

test("a grant has the terms that were given", async (t) => {
  const { broker, shop } = await setUp(t);
  const terms = { application: "händler 😀", allow: { usdc: ["100/day", "10/tx"] }, scope: ["transfer"], recipients: [shop.address], may: ["ask"] };
  const { owner, bot } = await newUser(broker, terms);
  const [key] = await owner.keys();
  assert.deepEqual([key.application, key.permissions, key.may, key.allowances.map((it) => it.period)], [terms.application, ["transfer"], ["ask"], ["day", "tx"]]);
  await assert.rejects(bot.transfer(newAccount().address, "1", "usdc"), { reason: "recipient_denied" });
  assert.equal((await bot.transfer({ tag: await shop.owner.userTag() }, "1", "usdc")).to_account, shop.address);
  assert.equal((await (await newUser(broker, { allow: undefined, unrestricted: true })).bot.keys())[0].unrestricted, true);
});

test("holds are settled and released", async (t) => {
  const { server, user, shop } = await setUp(t);
  const holds = await Promise.all([1, 2, 3].map(() => user.bot.createHold(shop.address, "10", "usdc", { expiresIn: "5m" })));
  assert.equal((await shop.owner.settleHold(holds[0].id, "4")).settled, "4");
  await Promise.all([shop.owner.releaseHold(holds[1].id), server.admin.releaseHold(holds[2].id)]);
  assert.deepEqual([(await user.bot.holds({ status: "released" })).length, await user.bot.balance("usdc")], [2, "996"]);
});

test("the owner's controls: approvals, sub-keys, pauses, rotation and revocation", async (t) => {
  const { broker, shop } = await setUp(t);
  const { owner, bot } = await newUser(broker, { may: ["ask", "delegate"] });
  const ask = (options) => bot.requestApproval(shop.address, { usdc: "600" }, options);
  const [wanted, unwanted] = [await ask({ note: "rent", reference: "rent" }), await ask({ expiresIn: "5m" })];
  assert.equal((await owner.approve((await owner.approvals({ reference: "rent" }))[0])).approval.id, wanted.id);
  assert.equal((await owner.deny(unwanted.id)).status, "denied");

  const hire = () => bot.delegate(newAccount(), { allow: { usdc: "5" }, expiresIn: "5m", name: "worker" });
  const [worker] = await Promise.all(Array.from({ length: 100 }, hire));
  assert.equal((await owner.keys()).length, 101);
  assert.deepEqual(await owner.pause([bot.address]), [bot.address]);
  await assert.rejects(worker.transfer(shop.address, "1", "usdc"), { reason: "session_paused" });
  assert.deepEqual(await owner.resume("all"), [bot.address]);
  await worker.transferMany(shop.address, { usdc: "1" });

  const second = await owner.rotate(newAccount(), { key: bot.address });
  const third = await owner.rotate(newAccount(), { key: second.address });
  assert.deepEqual((await third.keys()).map((key) => [key.ksn, key.allowances[0].used]), [[2, "1"]]);
  assert.deepEqual(await owner.revokeMany("all"), [third.address]);
  assert.equal((await owner.keys({ includeEnded: true })).length, 101);
});

test("an app session keeps a nonce above 2^53, and can be signed from afar", async (t) => {
  const { server, broker, user, shop } = await setUp(t);
  const [nonce, sessionData] = [2n ** 64n - 1n, '{"looks": 12345678901234567890}'];
  const definition = { application: "trader", participants: [user.address, shop.address], weights: [1, 1], quorum: 2 };
  const options = { cosigners: [shop.key], sessionData };
  const { app_session_id: id } = await user.bot.createAppSession({ ...definition, nonce }, [usdc(user, "5"), usdc(shop, "5")], options);
  const [session] = await shop.bot.appSessions({ status: "open" });
  assert.deepEqual([session.nonce, session.session_data, (await user.bot.appDefinition(id)).nonce], [nonce, sessionData, nonce]);

  await user.bot.submitAppState(id, [usdc(user, "6"), usdc(shop, "4")], { ...options, version: 2 });
  const sent = JSON.stringify(await user.bot.prove("submit_app_state", { app_session_id: id, intent: "operate", version: 3, allocations: [usdc(user, "10")] }));
  assert.equal((await broker.submit(await shop.bot.cosign(JSON.parse(sent)))).version, 3);
  await user.bot.closeAppSession(id, [usdc(user, "10")], options);
  assert.equal(await user.bot.balance("usdc"), "1005");
  assert.equal((await server.admin.closeAppSession((await user.bot.createAppSession(definition, [usdc(user, "1")])).app_session_id)).status, "closed");
});

test("the operator books, looks, revokes and invites", async (t) => {
  const server = await startServer(t, '[auth]\nregistration = "invite"');
  const [broker, wallet, { admin }] = [await connected(t, server.url), newAccount(), server];
  const [member, guest] = [broker.agent(wallet), broker.agent(newAccount())];
  await member.register(await admin.invite({ expiresIn: "1h", invitee: wallet.address }));
  await guest.register(await member.invite({ expiresIn: "1h" }));
  const credit = () => admin.credit(wallet.address, "9", "usdc", { reference: "in" });
  assert.deepEqual(await credit(), await credit());
  await admin.debit(wallet.address, "2", "usdc", { reference: "out" });
  assert.deepEqual((await admin.listPayments({ wallet: wallet.address, limit: 2 })).map((it) => it.reference), ["out", "in"]);
  assert.deepEqual((await admin.wallet(wallet.address)).ledger_balances, await member.balances());

  const reader = await broker.resume((await member.logIn({ expiresIn: "5m" })).jwt_token);
  assert.equal((await reader.transactions({ txType: "withdrawal" }))[0].amount, "2");
  await assert.rejects(admin.revoke(wallet.address), /"all"/);
  await admin.revoke(wallet.address, "all");
  await assert.rejects(reader.balances(), { reason: "session_revoked" });
  await assert.rejects(new Admin(server.adminUrl, "wrong").wallet(wallet.address), { reason: "unauthenticated" });
});

test("a wallet client signs, and is not asked again for each read", async (t) => {
  const { broker, shop } = await setUp(t);
  const [account, prompts] = [newAccount(), []];
  const request = ({ method, params }) => {
    assert.equal(method, "eth_signTypedData_v4");
    const typedData = JSON.parse(params[1]);
    prompts.push(typedData.message);
    return account.signTypedData(typedData);
  };
  const owner = broker.agent(createWalletClient({ account: account.address, transport: custom({ request }) }));
  await owner.grant(newAccount().address, { application: "a", allow: { usdc: "1" }, expiresIn: "1h" });
  await Promise.all([owner.keys(), owner.balances(), owner.holds()]);
  await owner.transfer(shop.address, "1", "usdc");
  await owner.revokeMany("all");
  assert.equal(await owner.balance("usdc"), "999");
  assert.deepEqual(prompts.map((it) => it.method), [undefined, "auth_login", "transfer", "revoke_session_keys", "auth_login"]);
  assert.ok(JSON.parse(prompts[2].params).valid_until > Date.now() / 1000 + 300);
});

test("a broker that wants a login to connect gets one on each socket", async (t) => {
  const [server, wallet] = [await startServer(t, "[auth]\nrequire_login = true"), newAccount()];
  await assert.rejects(connect(server.url), { reason: "unauthenticated", message: /option login/ });
  const owner = (await connected(t, server.url, { login: { signer: wallet } })).agent(wallet);
  await server.kill();
  await server.start();
  assert.equal(await owner.balance("usdc"), "1000");

  const key = newAccount();
  const { jwt_token: token } = await owner.grant(key.address, { application: "shop", allow: { usdc: "1" }, expiresIn: "1h" });
  assert.equal(await (await (await connected(t, server.url, { token })).resume(token)).balance("usdc"), "1000");
  const shop = await connected(t, server.url, { login: { signer: key, wallet: wallet.address } });
  await owner.revoke(key.address);
  await assert.rejects(shop.agent(key, { wallet: wallet.address }).payments({ after: 99 }).next(), { message: /its key has ended/ });
});
