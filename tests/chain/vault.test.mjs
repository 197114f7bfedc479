// The contracts alone, with no broker.

import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { maxUint256, toHex, zeroAddress } from "viem";

import { Chain, FIXTURES, newAccount } from "./helpers/chain.mjs";
import { seeded } from "../helpers/random.mjs";
import { CONTRACTS, SHIPPED, compileShipped } from "./helpers/solidity.mjs";
import { VAULT, signVoucher } from "./helpers/vault.mjs";

const DAY = 86_400n;

async function setUp(t, { cap = 1000n, token: kind = "Token" } = {}) {
  const [chain, owner, signer, { address: to }] = [await Chain.start(t), newAccount(), newAccount(), newAccount()];
  const token = await chain.deploy(FIXTURES[kind]);
  const vault = await chain.deploy(VAULT, [owner.address, signer.address, [token.address], [cap]]);
  await token.send("mint", [vault.address, maxUint256]);
  const terms = (amount, more) => ({ id: toHex(randomBytes(32)), wallet: to, token: token.address, to, amount, deadline: 2n ** 60n, ...more });
  const voucher = (amount, more) => signVoucher(signer, vault, terms(amount, more));
  const now = async () => BigInt((await chain.block()).timestamp);
  /** Says whether the vault pays it in a block of that time. */
  async function redeemAt(time, args) {
    await chain.rpc("evm_setNextBlockTimestamp", toHex(time));
    return (await chain.attempt(vault.call("redeem", args))).succeeded;
  }
  return { chain, owner, signer, to, token, vault, terms, voucher, now, redeemAt };
}

test("the committed bytecode is what the source compiles to", () => {
  for (const name of Object.keys(SHIPPED)) {
    assert.equal(readFileSync(join(CONTRACTS, `${name}.hex`), "utf8").trim(), compileShipped(name).bytecode, "run `npm run compile`");
  }
});

for (const kind of ["Token", "SilentToken"]) {
  test(`a voucher for a ${kind} is paid once`, async (t) => {
    const { to, token, vault, voucher } = await setUp(t, { token: kind });
    const first = await voucher(40n);
    assert.equal(await vault.read("redeemed", [first[0]]), false);
    await vault.send("redeem", first, newAccount());
    const state = [token.read("balanceOf", [to]), vault.read("paidOut", [token.address]), vault.read("redeemed", [first[0]])];
    assert.deepEqual(await Promise.all(state), [40n, 40n, true]);
    for (const again of [first, await voucher(1n, { id: first[0] })]) assert.equal(await vault.refusal("redeem", again), "AlreadyRedeemed");
  });
}

test("a token that says no leaves the voucher unredeemed", async (t) => {
  const { vault, voucher } = await setUp(t, { token: "RefusingToken" });
  assert.equal(await vault.refusal("redeem", await voucher(1n)), "SafeERC20FailedOperation");
});

test("only the signer's word for these very terms, on this chain and vault, counts", async (t) => {
  const { owner, signer, vault, terms, voucher } = await setUp(t);
  const [good, other] = [await voucher(5n), newAccount().address];
  const altered = [toHex(1, { size: 32 }), other, other, other, 6n, 2n ** 61n].map((value, position) => good.with(position, value));
  const elsewhere = [{ chainId: 1 }, { verifyingContract: other }, { name: "valetkey" }].map((domain) => signVoucher(signer, vault, terms(5n), domain));
  for (const args of [...altered, ...(await Promise.all(elsewhere)), await signVoucher(owner, vault, terms(5n))]) {
    assert.equal(await vault.refusal("redeem", args), "NotBySigner");
  }
  assert.equal(await vault.refusal("redeem", good.with(6, "0x")), "ECDSAInvalidSignatureLength");
  assert.equal(await vault.refusal("redeem", good), "none");
});

test("a voucher is good in the second of its deadline, and no later", async (t) => {
  const { voucher, now, redeemAt } = await setUp(t);
  const deadline = (await now()) + 100n;
  assert.equal(await redeemAt(deadline, await voucher(1n, { deadline })), true);
  assert.equal(await redeemAt(deadline + 1n, await voucher(1n, { deadline })), false);
});

test("only the owner pauses, and sets the signer and the caps", async (t) => {
  const { chain, owner, signer, token, vault, terms, voucher } = await setUp(t);
  const [next, old] = [newAccount(), await voucher(1n)];
  for (const call of [["pause", []], ["unpause", []], ["setSigner", [next.address]], ["setDailyCap", [token.address, 1n]], ["transferOwnership", [next.address]]]) {
    assert.equal(await vault.refusal(...call, signer), "OwnableUnauthorizedAccount");
  }
  await vault.send("pause", [], owner);
  assert.equal(await vault.refusal("redeem", old), "EnforcedPause");
  await vault.send("unpause", [], owner);
  await vault.send("setSigner", [next.address], owner);
  assert.equal(await vault.refusal("redeem", old), "NotBySigner");

  const second = await chain.deploy(FIXTURES.Token);
  await second.send("mint", [vault.address, 10n]);
  for (const amount of [0n, 10n]) {
    assert.equal(await vault.refusal("redeem", await signVoucher(next, vault, terms(amount, { token: second.address }))), "OverDailyCap");
  }
  await vault.send("setDailyCap", [second.address, 10n], owner);
  await vault.send("redeem", await signVoucher(next, vault, terms(10n, { token: second.address })));
});

test("the owner changes in two steps, is never the signer, and cannot leave", async (t) => {
  const { chain, owner, signer, vault } = await setUp(t);
  const heir = newAccount();
  for (const unfit of [owner.address, zeroAddress]) assert.equal(await vault.refusal("setSigner", [unfit], owner), "UnfitSigner");
  await assert.rejects(chain.deploy(VAULT, [owner.address, owner.address, [], []]), /reverted/);
  assert.equal(await vault.refusal("renounceOwnership", [], owner), "OwnableInvalidOwner");
  await vault.send("transferOwnership", [signer.address], owner);
  assert.equal(await vault.refusal("acceptOwnership", [], signer), "OwnableInvalidOwner");
  await vault.send("transferOwnership", [heir.address], owner);
  assert.equal(await vault.read("owner"), owner.address);
  await vault.send("acceptOwnership", [], heir);
  assert.equal(await vault.read("owner"), heir.address);
});

test("what is paid returns evenly over a day, and setting the cap refills nothing", async (t) => {
  const { owner, token, vault, voucher, now, redeemAt } = await setUp(t);
  const start = (await now()) + 10n;
  assert.equal(await redeemAt(start, await voucher(1000n)), true);
  await vault.send("setDailyCap", [token.address, 1000n], owner);
  assert.equal(await vault.read("capLeft", [token.address]), 0n);
  const set = await now();
  assert.equal(await redeemAt(set + DAY / 4n, await voucher(251n)), false);
  assert.equal(await redeemAt(set + DAY / 4n + 1n, await voucher(250n)), true);
  assert.equal(await redeemAt(set + 9n * DAY, await voucher(1001n)), false);
});

for (const [seed, cap] of [7n, 10n ** 10n, 10n ** 24n + 1n, 2n ** 248n].entries()) {
  test(`with random amounts and times, no day sees more than twice a cap of ${cap}`, async (t) => {
    const [{ to, token, vault, voucher, now, redeemAt }, random] = [await setUp(t, { cap }), seeded(seed)];
    const paid = [];
    const paidSince = (time) => paid.filter((it) => it.time >= time).reduce((sum, it) => sum + it.amount, 0n);
    let time = (await now()) + 10n;
    for (let step = 0; step < 100; step++) {
      time += 1n + random.below(random.pick([2n, 3600n, DAY / 2n, 2n * DAY]));
      const amount = 1n + random.below(random.pick([cap, cap, 2n * cap, cap / 5n]));
      // In 86,400ths of a unit: what the payments since some earlier one exceed a steady refill by.
      const used = paid.map((it) => paidSince(it.time) * DAY - cap * (time - it.time)).reduce((most, it) => (it > most ? it : most), 0n);
      const room = cap * DAY - used - amount * DAY;
      const isPaid = await redeemAt(time, await voucher(amount));
      // The vault rounds each refill down, by less than a unit.
      if (room < 0n || room >= BigInt(paid.length) * DAY) assert.equal(isPaid, room >= 0n, `step ${step}`);
      if (isPaid) paid.push({ time, amount });
      assert.ok(paidSince(time - DAY) <= 2n * cap);
    }
    assert.ok(paid.length > 20 && paid.length < 90, `${paid.length} of 100 were paid`);
    assert.deepEqual([await token.read("balanceOf", [to]), await vault.read("paidOut", [token.address])], [paidSince(0n), paidSince(0n)]);
  });
}
