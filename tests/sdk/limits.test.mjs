import assert from "node:assert/strict";
import { test } from "node:test";
import { createGetSessionKeysMessage, createTransferMessage } from "@erc7824/nitrolite";

import { startBroker } from "../helpers/broker.mjs";
import { newIdentity, newUser, payment, usdcBalance } from "./helpers/dapp.mjs";

test("the SDK signs periodic limits and a recipient list, and reads the key back", async (t) => {
  const exchange = newIdentity().address;
  const allowances = ["15/day", "10/tx"].map((amount) => ({ asset: "usdc", amount }));
  const { connection, key } = await newUser(t, await startBroker(t), { allowances, scope: `transfer,to:${exchange}` });

  assert.equal((await connection.refusal(payment(key, "1"))).reason, "recipient_denied");
  const tooLarge = await connection.refusal(payment(key, "11", exchange));
  assert.deepEqual([tooLarge.period, tooLarge.retry_after_ms], ["tx", undefined]);

  await connection.call(payment(key, "10", exchange));
  const tooSoon = await connection.refusal(payment(key, "10", exchange));
  assert.deepEqual([tooSoon.period, tooSoon.available], ["day", "5"]);
  assert.ok(tooSoon.retry_after_ms > 0);

  const { sessionKeys } = await connection.call(createGetSessionKeysMessage(key.signer));
  assert.deepEqual(sessionKeys[0].allowances.map(({ allowance, used }) => [allowance, used]), [["15", "10"], ["10", "0"]]);
});

test("a transfer that is signed anew under its reference pays once", async (t) => {
  const user = await newUser(t, await startBroker(t));
  const destination = newIdentity().address;
  const order = (amount) =>
    createTransferMessage(user.key.signer, { destination, allocations: [{ asset: "usdc", amount }], reference: "order-1" });

  assert.deepEqual(await user.connection.call(order("10")), await user.connection.call(order("10")));
  assert.equal((await user.connection.refusal(order("11"))).reason, "reference_conflict");
  assert.equal(await usdcBalance(user), "990");
});
