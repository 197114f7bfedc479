import assert from "node:assert/strict";
import { test } from "node:test";

import { startBroker } from "../helpers/broker.mjs";
import { newUser, payment, usdcBalance } from "./helpers/dapp.mjs";

test("a key pays within its allowance", async (t) => {
  const broker = await startBroker(t);
  const [payer, payee] = [await newUser(t, broker), await newUser(t, broker)];
  const { transactions } = await payer.connection.call(payment(payer.key, "60.5", payee.wallet.address));
  assert.deepEqual(
    transactions.map(({ txType, fromAccount, toAccount, asset, amount }) => [txType, fromAccount, toAccount, asset, amount]),
    [["transfer", payer.wallet.address, payee.wallet.address, "usdc", "60.5"]],
  );
  assert.deepEqual([await usdcBalance(payer), await usdcBalance(payee)], ["939.5", "1060.5"]);
});

test("a payment beyond the allowance is refused, and changes nothing", async (t) => {
  const user = await newUser(t, await startBroker(t));
  await user.connection.call(payment(user.key, "60"));

  const { error, ...details } = await user.connection.refusal(payment(user.key, "60"));
  assert.match(error, /^Session key allowance exceeded: 60 required, 40 available.*insufficient session key allowance/);
  assert.deepEqual(details, { reason: "allowance_exceeded", asset: "usdc", required: "60", available: "40" });

  await user.connection.call(payment(user.key, "40"));
  assert.equal(await usdcBalance(user), "900");
});

test("the wallet's own signature is not bound by the key's allowance", async (t) => {
  const user = await newUser(t, await startBroker(t));
  await user.connection.call(payment(user.wallet, "500"));
  await user.connection.call(payment(user.key, "100"));
  assert.equal(await usdcBalance(user), "400");
});

test("a read-only key cannot pay", async (t) => {
  const user = await newUser(t, await startBroker(t), { scope: "ledger.readonly" });
  assert.equal((await user.connection.refusal(payment(user.key, "1"))).reason, "scope_denied");
  assert.equal(await usdcBalance(user), "1000");
});
