import assert from "node:assert/strict";
import { test } from "node:test";
import { createGetAssetsMessageV2, createGetUserTagMessage, createTransferMessage } from "@erc7824/nitrolite";

import { startBroker } from "../helpers/broker.mjs";
import { newUser } from "./helpers/dapp.mjs";

test("a new connection is pushed the assets, and a login its channels and balances", async (t) => {
  const { connection } = await newUser(t, await startBroker(t));
  assert.deepEqual(await connection.push("assets"), await connection.call(createGetAssetsMessageV2()));
  assert.deepEqual(await connection.push("channels"), { channels: [] });
  assert.deepEqual(await connection.push("bu"), { balanceUpdates: [{ asset: "usdc", amount: "1000" }] });
});

test("a transfer to a user tag is pushed to payer and payee", async (t) => {
  const broker = await startBroker(t);
  const [payer, payee] = [await newUser(t, broker), await newUser(t, broker)];
  const { tag } = await payee.connection.call(createGetUserTagMessage(payee.key.signer));
  const params = { destination_user_tag: tag, allocations: [{ asset: "usdc", amount: "7" }] };
  const paid = await payer.connection.call(createTransferMessage(payer.key.signer, params));
  assert.deepEqual(paid.transactions.map(({ toAccount, toAccountTag }) => [toAccount, toAccountTag]), [[payee.wallet.address, tag]]);

  for (const [{ connection }, after] of [[payer, "993"], [payee, "1007"]]) {
    assert.deepEqual(await connection.push("tr"), paid);
    for (const amount of ["1000", after]) assert.equal((await connection.push("bu")).balanceUpdates[0].amount, amount);
  }
});
