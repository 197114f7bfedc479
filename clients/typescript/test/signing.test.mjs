import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { privateKeyToAccount } from "viem/accounts";

import { outcome } from "../dist/envelope.js";
import { canonical, parse } from "../dist/json.js";
import { Key, policyData, signed } from "../dist/signing.js";

const vectors = parse(readFileSync(new URL("../../signing-vectors.json", import.meta.url), "utf8"));
const key = new Key(privateKeyToAccount(vectors.private_key));

test("requests are signed as in the vectors, by a plain account and through a wrapped one", async (t) => {
  const account = privateKeyToAccount(vectors.private_key);
  const signTypedData = t.mock.fn(account.signTypedData);
  const wrapped = new Key({ ...account, signTypedData });
  for (const { method, params, canonical: text, proof } of vectors.requests) {
    assert.equal(canonical(params), text);
    const call = await signed({ method, params: text, proof: { ...proof, signatures: [] } }, vectors.broker, [key, wrapped]);
    assert.deepEqual(call.proof, { ...proof, signatures: [...proof.signatures, ...proof.signatures] });
  }
  assert.equal(signTypedData.mock.callCount(), vectors.requests.length);
});

test("policies are signed as in the vectors", async () => {
  for (const { policy, challenge, signature } of vectors.policies) assert.equal(await key.sign(policyData(policy, challenge)), signature);
});

test("keys sort by UTF-16, and long numbers keep their digits", () => {
  assert.equal(canonical({ "\ufb33": 1, "😀": 2, 9: 3, 10: 4 }), '{"10":4,"9":3,"😀":2,"\ufb33":1}');
  const text = String.raw`{"a":[9007199254740991,9007199254740993],"b":"\":12345678901234567890","c":0.12345678901234567}`;
  assert.deepEqual(parse(text), { a: [2 ** 53 - 1, 2n ** 53n + 1n], b: '":12345678901234567890', c: 0.12345678901234566 });
});

test("an unknown outcome is never a Refusal", () => {
  assert.throws(() => outcome({ error: { code: 5001, message: "", data: { reason: "outcome_unknown" } } }), { name: "Unreachable" });
});
