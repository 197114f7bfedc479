import assert from "node:assert/strict";
import { once } from "node:events";
import { join } from "node:path";
import { test } from "node:test";
import { decodeFunctionData, keccak256, toHex } from "viem";
import WebSocket from "ws";

import { startPostgres } from "../helpers/postgres.mjs";
import { eventually } from "../helpers/eventually.mjs";
import { newAccount, units } from "./helpers/chain.mjs";
import { MANNERS } from "./helpers/relay.mjs";
import { VAULT, signVoucher } from "./helpers/vault.mjs";
import { World, onEachStore } from "./helpers/world.mjs";

const voucherId = ({ transaction }) => decodeFunctionData({ abi: VAULT.abi, data: transaction.data }).args[0];

async function outlast(chain, seconds = 3700) {
  await chain.passTime(seconds);
  await chain.mine();
  await chain.finalize();
}

/** Keeps every message in `heard`. */
async function connect(t, url) {
  const socket = Object.assign(new WebSocket(url), { heard: [] });
  t.after(() => socket.terminate());
  socket.on("message", (text) => socket.heard.push(JSON.parse(text)));
  await once(socket, "open");
  return socket;
}

onEachStore("a voucher is paid, or else lapses back to the wallet and the key's limits", async (start, t) => {
  const { chain, broker, token, depositor } = await start({ token: "SilentToken" });
  const wallet = await depositor(100);
  const by = await broker.grant(wallet, { scope: "ledger.readonly,may:withdraw", limits: ["60", "50/day"] });
  const socket = await connect(t, `ws://${broker.host}/rpc`);
  socket.send(JSON.stringify({ jsonrpc: "2.0", id: 1, method: "subscribe_events", params: await broker.prove("subscribe_events", {}, wallet) }));
  await once(socket, "message");

  const [sent, unsent] = [await broker.withdraw(wallet, 30, { by, reference: "sent" }), await broker.withdraw(wallet, 20, { by, reference: "unsent" })];
  await assert.rejects(broker.withdraw(wallet, 1, { by }), { reason: "allowance_exceeded" });
  await assert.rejects(broker.admin("admin_release_hold", { hold_id: sent.id }), { reason: "unknown_hold" });
  assert.deepEqual((await broker.signed("get_holds", {}, wallet)).holds, []);
  const { hash } = await chain.send(sent.transaction);
  await outlast(chain);
  await broker.resolves(wallet, unsent, "lapsed");

  assert.equal((await chain.attempt(unsent.transaction)).succeeded, false);
  assert.deepEqual([await broker.balance(wallet), await token.read("balanceOf", [wallet.address])], ["70", units(30)]);
  assert.deepEqual((await broker.overview(wallet)).session_keys[0].allowances.map(({ used }) => used), ["30", "30"]);
  assert.equal((await broker.withdraw(wallet, 20, { reference: "unsent" })).status, "lapsed");
  const story = async (reference) => (await broker.payments(wallet, { reference, after: 0 })).map((row) => [row.tx_type, row.tx_hash]);
  assert.deepEqual(await story("sent"), [["escrow_lock", undefined], ["withdrawal", hash]]);
  assert.deepEqual(await story("unsent"), [["escrow_lock", undefined], ["escrow_unlock", undefined]]);
  const events = () => socket.heard.flatMap(({ params }) => params?.result.withdrawal ?? []);
  await eventually(() => assert.deepEqual(events().map(({ status }) => status), ["pending", "pending", "paid", "lapsed"]));
  assert.deepEqual(events()[0], sent);
  assert.ok(!JSON.stringify(await broker.signed("get_rpc_history", {}, wallet)).includes(sent.transaction.data.slice(-192, -64)));
  await broker.kill();
  assert.match(await broker.output(["verify"]), /usdc: 70 issued, 70 held, 30 used by keys/);
});

test("NitroRPC has the same methods, and no new push", async (t) => {
  const { broker, depositor } = await World.start(t);
  const [wallet, socket] = [await depositor(10), await connect(t, `ws://${broker.host}/ws`)];
  async function ask(id, method, params) {
    const req = [id, method, params, Date.now()];
    socket.send(JSON.stringify({ req, sig: [await wallet.sign({ hash: keccak256(toHex(JSON.stringify(req))) })] }));
    return eventually(() => socket.heard.find(({ res }) => res[0] === id).res[2]);
  }
  await ask(1, "auth_login", {});
  const { withdrawal } = await ask(2, "withdraw", { asset: "usdc", amount: 4, to: wallet.address, reference: "r" });
  assert.deepEqual(await ask(3, "get_withdrawals", {}), { withdrawals: [withdrawal] });
  assert.equal((await ask(4, "get_payments", { limit: 1 })).payments[0].reference, "r");
  assert.equal((await ask(5, "get_chain", {})).status, "ok");
  assert.deepEqual(new Set(socket.heard.filter(({ res }) => res[0] === 0).map(({ res }) => res[1])), new Set(["assets", "channels", "bu"]));
});

test("neither the broker's clock nor a hidden log makes a voucher lapse", async (t) => {
  const { chain, relay, broker, depositor, polled } = await World.start(t, { changes: { chain: { voucher_ttl_secs: 2 } } });
  const wallet = await depositor(10);
  // The chain's time stands still from here, while the broker's runs on.
  await chain.rpc("anvil_setBlockTimestampInterval", 0);
  const withdrawal = await broker.withdraw(wallet, 10);
  await eventually(() => assert.ok(Date.now() > Date.parse(withdrawal.deadline) + 1000));
  await chain.finalize();
  await polled();
  assert.equal((await broker.withdrawals(wallet))[0].status, "pending");

  relay.manner = MANNERS.withoutLogs;
  await chain.send(withdrawal.transaction);
  await chain.rpc("anvil_setBlockTimestampInterval", 100);
  await chain.mine(5);
  await broker.reaches("behind");
  assert.equal(await broker.balance(wallet), "0");
  relay.manner = MANNERS.honest;
  await broker.resolves(wallet, withdrawal, "paid");
});

test("withdrawals heed the vault's pause, signer and cap, and pending ones follow a new key", async (t) => {
  const { chain, broker, token, vault, owner, depositor, polled } = await World.start(t);
  const [wallet, newKey] = [await depositor(100), newAccount()];
  const earlier = await broker.withdraw(wallet, 5);
  for (const [call, amount, refusal] of [
    [["setDailyCap", [token.address, units(10)]], 11, { reason: "invalid_amount", message: /at most 10 usdc a day/ }],
    [["pause", []], 1, { reason: "unavailable", message: /paused/ }],
    [["unpause", []], 11, { reason: "invalid_amount" }],
    [["setSigner", [newKey.address]], 1, { reason: "unavailable", message: /another signer/ }],
  ]) {
    await vault.send(...call, owner);
    await polled();
    await assert.rejects(broker.withdraw(wallet, amount), refusal);
  }
  assert.equal((await chain.attempt(earlier.transaction)).succeeded, false);
  broker.env.VALETKEY_VAULT_KEY = newKey.secret;
  await broker.start();
  await chain.send((await broker.withdrawals(wallet))[0].transaction);
  await chain.finalize();
  await broker.resolves(wallet, earlier, "paid");
  broker.env.VALETKEY_VAULT_KEY = broker.env.VALETKEY_BROKER_KEY;
  await assert.rejects(broker.start(), /the vault key is the broker key/);
});

onEachStore("a stolen vault key stops the broker, once for each voucher", async (start) => {
  const { chain, broker, token, vault, vaultKey, startBlock, depositor } = await start();
  const [wallet, thief] = [await depositor(100), newAccount()];
  const spoilt = await broker.withdraw(wallet, 40, { reference: "rent" });
  const theft = { id: voucherId(spoilt), wallet: wallet.address, token: token.address, to: thief.address, amount: units(25), deadline: 2n ** 40n };
  await vault.send("redeem", await signVoucher(vaultKey, vault, theft));
  await chain.finalize();
  await broker.reaches("stopped");
  await broker.logs(new RegExp(`ERROR.*the vault key is stolen.*${wallet.address}`));
  assert.equal(await broker.balance(wallet), "60");

  await broker.admin("admin_rescan", { from_block: startBlock });
  await broker.reaches("ok");
  await broker.resolves(wallet, spoilt, "lapsed");
  assert.deepEqual([await broker.balance(wallet), await broker.reserves()], ["100", ["100", "75"]]);
  await assert.rejects(broker.withdraw(wallet, 1), { reason: "reserves_short" });
  await broker.book("admin_debit", await depositor(25), 25);
  await broker.withdraw(wallet, 100);
});

onEachStore("a restored ledger waits out the vouchers that it has forgotten", async (start, t, store) => {
  const world = await start();
  const { chain, broker, depositor } = world;
  const [wallet, file] = [await depositor(100), join(broker.folder, "ledger.backup")];
  await broker.output(["backup", file]);
  const forgotten = await broker.withdraw(wallet, 40, { reference: "rent" });
  const later = await depositor(7);
  await broker.kill();

  world.databaseUrl = store === "postgres" ? await startPostgres(t) : undefined;
  const restored = await world.newBroker();
  assert.match(await restored.output(["restore", file]), /withdrawals wait/);
  await (await restored.start()).credits(later, 7);
  await restored.reaches("ok");
  await assert.rejects(restored.withdraw(wallet, 100), { reason: "unavailable", message: /restored/ });

  const { block } = await chain.send(forgotten.transaction);
  await outlast(chain);
  await restored.reaches("stopped");
  await restored.book("admin_debit", wallet, 40);
  await restored.admin("admin_rescan", { from_block: block });
  await restored.reaches("ok");
  await assert.rejects(restored.withdraw(wallet, 40, { reference: "rent" }), { reason: "reference_conflict" });
  await restored.withdraw(wallet, 60);
  await restored.kill();
  await restored.output(["verify"]);
});

test("a wallet needs no invitation to take its deposit back", async (t) => {
  const { broker, depositor } = await World.start(t, { changes: { "auth.registration": "invite" } });
  const wallet = await depositor(10);
  await assert.rejects(broker.pay(wallet, 1), { reason: "not_invited" });
  assert.equal((await broker.withdraw(wallet, 10)).status, "pending");
});
