import assert from "node:assert/strict";
import { test } from "node:test";
import { createGetAssetsMessageV2, createGetConfigMessageV2, createPingMessageV2 } from "@erc7824/nitrolite";
import { keccak256, recoverAddress, toHex } from "viem";

import { startBroker } from "../helpers/broker.mjs";
import { connect } from "./helpers/connection.mjs";
import { newUser, payment } from "./helpers/dapp.mjs";

test("the SDK reads the answers that need no login", async (t) => {
  const broker = await startBroker(t);
  const connection = await connect(t, broker);
  assert.equal((await connection.exchange(createPingMessageV2())).method, "pong");
  assert.deepEqual(await connection.call(createGetConfigMessageV2()), { brokerAddress: broker.address, networks: [] });
  const { assets } = await connection.call(createGetAssetsMessageV2());
  const decimals = Object.fromEntries(assets.map((asset) => [asset.symbol, asset.decimals]));
  assert.deepEqual(decimals, { usdc: 6, "ytest.usd": 6, eth: 18 });
});

test("the broker signs results and refusals", async (t) => {
  const broker = await startBroker(t);
  const { key, connection } = await newUser(t, broker);
  for (const expected of ["transfer", "error"]) {
    const { method, text } = await connection.exchange(payment(key, "60"));
    const { res, sig } = JSON.parse(text);
    const signer = await recoverAddress({ hash: keccak256(toHex(JSON.stringify(res))), signature: sig[0] });
    assert.deepEqual([method, signer], [expected, broker.address]);
  }
});
