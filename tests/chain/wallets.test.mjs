// Contract wallets.

import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { test } from "node:test";
import { encodeAbiParameters, getAddress, toHex } from "viem";

import { eventually } from "../helpers/eventually.mjs";
import { CHAIN_ID, FIXTURES, newAccount, units } from "./helpers/chain.mjs";
import { MANNERS } from "./helpers/relay.mjs";
import { newSafe } from "./helpers/safe.mjs";
import { World, onEachStore } from "./helpers/world.mjs";

const NO_VAULT = { chain: { vault: undefined, start_block: undefined } };
const INVALID = { reason: "invalid_signature" };

const isQuestion = ({ method, params }) => method === "eth_call" && !params[0].to;
const signing = ({ address }, signature) => ({ address, signTypedData: async () => signature });
const answering = (answer) => (call, pass) => (isQuestion(call) ? answer : pass(call));
const verdict = (chainId) => ({ result: encodeAbiParameters([{ type: "bool" }, { type: "uint256" }, { type: "uint256" }], [true, 1n, BigInt(chainId)]) });

onEachStore("a Safe logs in, pays, grants and rotates, and verify counts its signatures apart", async (start) => {
  const { chain, relay, broker } = await start({ changes: NO_VAULT });
  for (const kind of [{ ownerCount: 1 }, { ownerCount: 3 }, { isMade: false }]) {
    const [safe, next] = [await newSafe(chain, kind), newAccount()];
    await broker.book("admin_credit", safe, 1000);
    assert.equal((await broker.signed("auth_login", {}, safe)).address, safe.address);
    const key = await broker.grant(safe);
    // The wallet acts, though its key has signed too, so the key's limit of 100 does not bind.
    await broker.pay(safe, 300, safe, key);
    await broker.signed("rotate_session_key", { session_key: key.address, new_session_key: next.address, ksn: 0 }, safe, safe, next);
    assert.equal((await broker.payments(safe)).length, 2);

    relay.calls.length = 0;
    await broker.pay(safe, 100, next);
    await assert.rejects(broker.pay(safe, 1, key), { reason: "session_revoked" });
    assert.deepEqual(relay.calls.filter(isQuestion), []);

    const request = await broker.prove("transfer", { destination: next.address, allocations: [{ asset: "usdc", amount: "1" }] }, safe);
    await broker.call("transfer", request);
    await assert.rejects(broker.call("transfer", request), { reason: "replayed" });
    for (const wrong of [safe.signedBy([newAccount()]), safe.signedBy(safe.owners, 1), { ...safe.owners[0], address: safe.address }]) {
      await assert.rejects(broker.pay(wrong, 1), INVALID);
      await assert.rejects(broker.grant(wrong), INVALID);
    }
  }
  await broker.kill();
  assert.match(await broker.output(["verify"]), /15 of the entries rest on a contract wallet's signature/);
});

test("a Safe takes part in an app session, but never as another wallet's key", async (t) => {
  const { chain, relay, broker } = await World.start(t, { changes: NO_VAULT });
  const [safe, player] = [await newSafe(chain), newAccount()];
  for (const wallet of [safe, player]) await broker.book("admin_credit", wallet, 10);
  const session = (participants, stakers) => ({
    definition: { application: "clearnode", protocol: "NitroRPC/0.4", participants, weights: [1, 1], quorum: 1, challenge: 0, nonce: Date.now() },
    allocations: stakers.map(({ address }) => ({ participant: address, asset: "usdc", amount: "1" })),
  });
  const both = [safe.address, player.address];
  await broker.signed("create_app_session", session(both, [safe, player]), safe, safe, player);
  relay.calls.length = 0;
  await broker.signed("create_app_session", session(both.toReversed(), [player]), safe, player);
  assert.deepEqual(relay.calls.filter(isQuestion), []);

  await broker.grant(player, { key: safe, application: "clearnode" });
  await assert.rejects(broker.signed("create_app_session", session([player.address, newAccount().address], [player]), safe), INVALID);
  await assert.rejects(broker.pay(player, 1, safe), INVALID);
});

test("a Safe withdraws what it has deposited", async (t) => {
  const { chain, broker, token, vault } = await World.start(t);
  const safe = await newSafe(chain);
  await token.send("crowd", [BigInt(safe.address), 1n, vault.address, units(50)]);
  await chain.finalize();
  await broker.credits(safe, 50);
  await eventually(async () => chain.send((await broker.withdraw(safe, 50)).transaction));
  assert.equal(await token.read("balanceOf", [safe.address]), units(50));
});

onEachStore("a node that lies cannot act for a wallet that has ever signed", async (start) => {
  const { relay, broker } = await start({ changes: NO_VAULT });
  const [payer, granter, silent] = [newAccount(), newAccount(), newAccount()];
  for (const wallet of [payer, granter, silent]) await broker.book("admin_credit", wallet, 10);
  await broker.pay(payer, 1);
  const key = await broker.grant(granter);
  await broker.start(NO_VAULT);
  relay.manner = answering(verdict(CHAIN_ID));
  for (const wallet of [payer, granter]) {
    for (const forger of [signing(wallet, "0x"), { ...newAccount(), address: wallet.address }]) {
      await assert.rejects(broker.pay(forger, 1), INVALID);
      await assert.rejects(broker.grant(forger), INVALID);
      await assert.rejects(broker.payments(forger), INVALID);
    }
  }
  assert.deepEqual(relay.calls.filter(isQuestion), []);
  // As docs/reference/security.md admits.
  await broker.pay(signing(silent, "0x"), 1);
  await broker.signed("revoke_session_key", { session_key: key.address }, signing(key, "0x"));
  await broker.pay(granter, 1, key);
});

test("a signature may be empty, but not too long, too costly, or echoed", async (t) => {
  const { chain, relay, broker } = await World.start(t, { changes: NO_VAULT });
  const wallet = await chain.deploy(FIXTURES.FussyWallet);
  await broker.grant(signing(wallet, "0x"));
  await assert.rejects(broker.grant(signing(wallet, "0x01")), INVALID);
  await assert.rejects(broker.grant(signing(wallet, `0x01${"6492".repeat(16)}`)), INVALID);
  await assert.rejects(broker.grant(signing({ address: getAddress(toHex(4, { size: 20 })) }, "0x")), INVALID);
  const [longest, tooLong] = [16_384, 16_385].map((bytes) => `0x${"ab".repeat(bytes)}`);
  await wallet.send("accept", [longest]);
  await broker.grant(signing(wallet, longest));
  await wallet.send("accept", [tooLong]);
  await assert.rejects(broker.grant(signing(wallet, tooLong)), { ...INVALID, message: /16385 bytes/ });
  assert.ok(relay.calls.filter(isQuestion).every(({ params: [{ gas }, block] }) => Number(gas) === 2_000_000 && block === "latest"));
});

test("a node that is away, or on another chain, is unavailable, and few questions are open at once", async (t) => {
  const { chain, relay, broker } = await World.start(t, { changes: NO_VAULT });
  const safe = await newSafe(chain);
  const quoting = { error: { code: -32000, message: `no capacity for ${relay.url}` } };
  for (const manner of [MANNERS.away, MANNERS.overloaded, answering(quoting), answering({ result: "0x" }), answering(verdict(1))]) {
    relay.manner = manner;
    await assert.rejects(broker.grant(safe), (error) => error.reason === "unavailable" && !error.message.includes(relay.apiKey));
  }

  let [open, most, release] = [0, 0, undefined];
  const released = new Promise((resolve) => (release = resolve));
  relay.manner = async (call, pass) => {
    if (!isQuestion(call)) return pass(call);
    most = Math.max(most, ++open);
    return released.then(() => pass(call)).finally(() => open--);
  };
  const requests = await Promise.all(Array.from({ length: 20 }, () => broker.prove("auth_login", {}, safe)));
  const logins = Promise.all(requests.map((request) => broker.call("auth_login", request)));
  await eventually(() => assert.equal(open, 8));
  await broker.grant(newAccount(), { application: randomUUID() });
  release();
  await logins;
  assert.equal(most, 8);
});

test("each question counts against the login rate", async (t) => {
  const limits = { "limits.address_login_burst": 3, "limits.address_logins_per_sec": 1 };
  const { broker } = await World.start(t, { changes: { ...NO_VAULT, ...limits } });
  const tries = await Promise.allSettled(Array.from({ length: 12 }, () => broker.pay(signing(newAccount(), "0x"), 1)));
  assert.deepEqual(new Set(tries.map(({ reason }) => reason.reason)), new Set(["invalid_signature", "rate_limited"]));
});

test("a broker with no chain says why it refuses a Safe", async (t) => {
  const world = await World.make(t);
  const [broker, safe] = [await (await world.newBroker({ chain: undefined })).start(), await newSafe(world.chain)];
  for (const attempt of [() => broker.grant(safe), () => broker.pay(safe, 1)]) {
    await assert.rejects(attempt, { ...INVALID, message: /contract wallet.*no \[chain\]/ });
  }
});
