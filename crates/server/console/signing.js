// What the wallet signs. Each function gives a request that is ready to send, and takes effect once however often it is sent.

import { call, learnTime, now, randomHex } from "./broker.js";
import { waitForWallet } from "./notices.js";

/**
 * @import { Amount, Owner } from "./broker.js"
 * @typedef {{ session_key: string, application: string, scope: string, allowances: Amount[], expires_at: number }} Policy
 * @typedef {{ method: string, params: object, staleAt: number }} SignedRequest  No broker takes it after `staleAt`.
 */

// A hardware wallet can take longer than the broker's request window.
const TIME_TO_SIGN_SECS = 15 * 60;

/** @param {Record<string, string>} fields */
const struct = (fields) => Object.entries(fields).map(([name, type]) => ({ name, type }));

/**
 * RFC 8785, for what the page signs: its names are ASCII words, and its numbers are whole.
 * @param {object} params
 */
const canonical = (params) =>
  JSON.stringify(params, (_, value) =>
    value?.constructor === Object ? Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1))) : value,
  );

/** @type {(owner: Owner, what: string, method: string, terms?: object) => Promise<SignedRequest>} */
export async function signCall({ signer, broker }, what, method, terms = {}) {
  await learnTime();
  const proof = { wallet: signer.address, timestamp: now(), nonce: randomHex(16) };
  const params = { ...terms, valid_until: Math.floor(proof.timestamp / 1000) + TIME_TO_SIGN_SECS };
  const typedData = {
    domain: { name: "valetkey", version: "1", verifyingContract: broker },
    primaryType: "Request",
    types: {
      EIP712Domain: struct({ name: "string", version: "string", verifyingContract: "address" }),
      Request: struct({ wallet: "address", method: "string", params: "string", timestamp: "uint64", nonce: "string" }),
    },
    message: { ...proof, method, params: canonical(params) },
  };
  const signature = await waitForWallet(what, () => signer.sign(typedData));
  return { method, params: { ...params, proof: { ...proof, signatures: [signature] } }, staleAt: params.valid_until * 1000 };
}

/** @type {(owner: Owner, what: string, policy: Policy) => Promise<SignedRequest>} */
export async function signPolicy({ signer }, what, policy) {
  const { challenge_message: challenge } = await call("auth_request", { address: signer.address, ...policy });
  const { expires_at } = await call("auth_challenge", { challenge });
  // Built here, so that the wallet signs the terms that the form showed and no others.
  const { application, ...terms } = policy;
  const typedData = {
    domain: { name: application },
    primaryType: "Policy",
    types: {
      EIP712Domain: struct({ name: "string" }),
      Policy: struct({ challenge: "string", scope: "string", wallet: "address", session_key: "address", expires_at: "uint64", allowances: "Allowance[]" }),
      Allowance: struct({ asset: "string", amount: "string" }),
    },
    message: { ...terms, challenge, wallet: signer.address },
  };
  const signature = await waitForWallet(what, () => signer.sign(typedData));
  return { method: "auth_verify", params: { challenge, signature }, staleAt: Date.parse(expires_at) };
}
