import assert from "node:assert/strict";
import { test } from "node:test";
import { createAuthVerifyMessageWithJWT } from "@erc7824/nitrolite";

import { startBroker } from "../helpers/broker.mjs";
import { connect } from "./helpers/connection.mjs";
import { newIdentity, newPolicy, newUser, payment, signPolicy, usdcBalance } from "./helpers/dapp.mjs";

test("a wallet logs in with the SDK's EIP-712 signer", async (t) => {
  const user = await newUser(t, await startBroker(t));
  const { jwtToken, ...login } = user.login;
  assert.deepEqual(login, { address: user.wallet.address, sessionKey: user.key.address, success: true });
  const claims = JSON.parse(Buffer.from(jwtToken.split(".")[1], "base64url"));
  assert.deepEqual([claims.sub, claims.exp], [user.wallet.address, Number(user.policy.expires_at)]);
  assert.equal(await usdcBalance(user), "1000");
});

test("a policy that another wallet signed is refused", async (t) => {
  const connection = await connect(t, await startBroker(t));
  const policy = newPolicy(newIdentity(), newIdentity());
  const refusal = await connection.refusal(signPolicy(connection, newIdentity(), policy));
  assert.equal(refusal.reason, "invalid_signature");
  assert.match(refusal.error, /invalid challenge or signature/);
});

test("a token resumes the session on a new connection", async (t) => {
  const broker = await startBroker(t);
  const { wallet, key, login } = await newUser(t, broker);
  const connection = await connect(t, broker);
  assert.equal((await connection.refusal(payment(key, "10"))).reason, "unauthenticated");

  const resumed = await connection.call(createAuthVerifyMessageWithJWT(login.jwtToken));
  assert.deepEqual(resumed, { address: wallet.address, sessionKey: key.address, success: true, jwtToken: undefined });
  await connection.call(payment(key, "10"));
  assert.equal(await usdcBalance({ connection, key }), "990");
});

test("a token, its spending and its replay markers outlive kill -9", async (t) => {
  const broker = await startBroker(t);
  const { key, login, connection: before } = await newUser(t, broker);
  const paid = await payment(key, "60");
  await before.call(paid);
  await broker.crashAndRestart();

  const after = await connect(t, broker);
  await after.call(createAuthVerifyMessageWithJWT(login.jwtToken));
  assert.equal((await after.refusal(paid)).reason, "replayed");
  assert.equal((await after.refusal(payment(key, "60"))).available, "40");
});
