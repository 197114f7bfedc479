import assert from "node:assert/strict";
import { test } from "node:test";
import {
  createAuthVerifyMessageWithJWT,
  createGetSessionKeysMessage,
  createRevokeSessionKeyMessage,
} from "@erc7824/nitrolite";

import { startBroker } from "../helpers/broker.mjs";
import { newUser, payment } from "./helpers/dapp.mjs";

test("the list of keys shows the terms and what is spent", async (t) => {
  const { key, policy, connection } = await newUser(t, await startBroker(t), { scope: "transfer" });
  await connection.call(payment(key, "60"));

  const { sessionKeys } = await connection.call(createGetSessionKeysMessage(key.signer));
  assert.equal(sessionKeys.length, 1);
  const [{ sessionKey, application, scope, expiresAt, allowances }] = sessionKeys;
  assert.deepEqual([sessionKey, application, scope], [key.address, "chess", "transfer"]);
  assert.deepEqual(expiresAt, new Date(Number(policy.expires_at) * 1000));
  assert.deepEqual(allowances, [{ asset: "usdc", allowance: "100", used: "60" }]);
});

for (const revoker of ["wallet", "key"]) {
  test(`revoking by the ${revoker} ends the key and its token`, async (t) => {
    const user = await newUser(t, await startBroker(t));
    const { wallet, key, login, connection } = user;
    const revoked = await connection.call(createRevokeSessionKeyMessage(user[revoker].signer, key.address));
    assert.deepEqual(revoked, { sessionKey: key.address });

    assert.equal((await connection.refusal(payment(key, "1"))).reason, "session_revoked");
    assert.equal((await connection.refusal(createAuthVerifyMessageWithJWT(login.jwtToken))).reason, "session_revoked");
    assert.deepEqual(await connection.call(createGetSessionKeysMessage(wallet.signer)), { sessionKeys: [] });
  });
}
