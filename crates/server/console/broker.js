// The broker's JSON-RPC API, as far as the page needs it.

/**
 * @import { Signer } from "./wallet.js"
 * @typedef {{ asset: string, allowance: string, period?: string, used: string, remaining: string }} Limit
 * @typedef {{ id: number, session_key: string, application: string, scope: string, unrestricted: boolean,
 *   may: string[], status: string, paused: boolean, parent?: string, expires_at: string, allowances: Limit[] }} Key
 * @typedef {{ id: number, tx_type: string, from_account: string, to_account: string, asset: string, amount: string,
 *   created_at: string, session_key?: string, tx_hash?: string }} Transaction
 * @typedef {{ asset: string, amount: string }} Amount
 * @typedef {{ session_key: string, application: string, scope: string, allowances: Amount[], expires_at: number }} Policy
 * @typedef {{ signer: Signer, broker: string }} Owner
 */

const KEYS_PER_PAGE = 100;
const RECENT_TRANSACTIONS = 15;
const CALL_LIMIT_MS = 15_000;
// A hardware wallet can take longer than the broker's request window.
const TIME_TO_SIGN_SECS = 15 * 60;
const FIRST_RETRY_MS = 500;
const LAST_RETRY_MS = 30_000;

/**
 * From where this script was loaded, since a proxy may serve the broker under a prefix.
 * @param {string} path
 */
export const brokerUrl = (path) => new URL(`../${path}`, import.meta.url).href;

export class Refusal extends Error {
  /** @param {{ message: string, data?: { reason?: string } }} error */
  constructor(error) {
    super(error.message);
    this.reason = error.data?.reason ?? "";
  }
}

/**
 * @param {string} method
 * @param {object} params
 * @param {string} [token]
 */
export async function call(method, params = {}, token) {
  const response = await fetch(brokerUrl("rpc"), {
    method: "POST",
    headers: { "Content-Type": "application/json", ...(token && { Authorization: `Bearer ${token}` }) },
    body: JSON.stringify({ jsonrpc: "2.0", id: 1, method, params }),
    signal: AbortSignal.timeout(CALL_LIMIT_MS),
  });
  const { result, error } = await response.json();
  if (error) throw new Refusal(error);
  return result;
}

/** @param {number} bytes */
export function randomHex(bytes) {
  const random = crypto.getRandomValues(new Uint8Array(bytes));
  return Array.from(random, (byte) => byte.toString(16).padStart(2, "0")).join("");
}

/** @param {Record<string, string>} fields */
const struct = (fields) => Object.entries(fields).map(([name, type]) => ({ name, type }));

/**
 * @param {Owner} owner
 * @param {string} method
 * @param {Record<string, string>} terms Flat text, for which sorting the names gives RFC 8785.
 */
export async function signedCall({ signer, broker }, method, terms = {}) {
  const proof = { wallet: signer.address, timestamp: Date.now(), nonce: randomHex(16) };
  const params = { ...terms, valid_until: Math.floor(proof.timestamp / 1000) + TIME_TO_SIGN_SECS };
  const signature = await signer.sign({
    domain: { name: "valetkey", version: "1", verifyingContract: broker },
    primaryType: "Request",
    types: {
      EIP712Domain: struct({ name: "string", version: "string", verifyingContract: "address" }),
      Request: struct({ wallet: "address", method: "string", params: "string", timestamp: "uint64", nonce: "string" }),
    },
    message: { ...proof, method, params: JSON.stringify(params, Object.keys(params).sort()) },
  });
  return call(method, { ...params, proof: { ...proof, signatures: [signature] } });
}

/**
 * Goes over HTTP, because on the socket it would replace the page's own login.
 * @param {Signer} signer
 * @param {Policy} policy
 */
export async function grantKey(signer, policy) {
  const { challenge_message: challenge } = await call("auth_request", { address: signer.address, ...policy });
  // Built here, so that the wallet signs the terms that the form showed and no others.
  const { application, ...terms } = policy;
  const signature = await signer.sign({
    domain: { name: application },
    primaryType: "Policy",
    types: {
      EIP712Domain: struct({ name: "string" }),
      Policy: struct({
        challenge: "string",
        scope: "string",
        wallet: "address",
        session_key: "address",
        expires_at: "uint64",
        allowances: "Allowance[]",
      }),
      Allowance: struct({ asset: "string", amount: "string" }),
    },
    message: { ...terms, challenge, wallet: signer.address },
  });
  await call("auth_verify", { challenge, signature });
}

/**
 * Every live key, and the ended ones among the newest. A key that may delegate can make those without number.
 * @param {string} token
 */
export async function readKeys(token) {
  // By id, as a grant between two pages repeats a row.
  /** @type {Map<number, Key>} */
  const keys = new Map();
  const newest = await call("get_session_keys", { include_ended: true, limit: KEYS_PER_PAGE }, token);
  for (const key of newest.session_keys) keys.set(key.id, key);
  if (keys.size < KEYS_PER_PAGE) return [...keys.values()];
  // Pages overlap, since a key that ends between two moves the rest up.
  for (let offset = 0; ; offset += KEYS_PER_PAGE / 2) {
    const { session_keys } = await call("get_session_keys", { limit: KEYS_PER_PAGE, offset }, token);
    for (const key of session_keys) keys.set(key.id, key);
    if (session_keys.length < KEYS_PER_PAGE) return [...keys.values()];
  }
}

/**
 * @param {string} token
 * @returns {Promise<{ keys: Key[], balances: Amount[], transactions: Transaction[] }>}
 */
export async function readWallet(token) {
  const [keys, { ledger_balances }, { payments }] = await Promise.all([
    readKeys(token),
    call("get_ledger_balances", {}, token),
    call("get_payments", { limit: RECENT_TRANSACTIONS }, token),
  ]);
  return { keys, balances: ledger_balances, transactions: payments };
}

/**
 * Keeps a subscription until `signal` aborts. Calls `onChange` at each event, and when the subscription starts or drops.
 * @param {string} token
 * @param {AbortSignal} signal
 * @param {(subscribed: boolean) => void} onChange
 */
export function subscribe(token, signal, onChange, retryMs = FIRST_RETRY_MS) {
  if (signal.aborted) return;
  const socket = new WebSocket(brokerUrl("rpc").replace(/^http/, "ws"));
  const close = () => socket.close();
  /** @type {(method: string, params: object) => void} */
  const send = (method, params) => socket.send(JSON.stringify({ jsonrpc: "2.0", id: method, method, params }));
  signal.addEventListener("abort", close);
  socket.onopen = () => send("auth_verify", { jwt: token });
  socket.onmessage = ({ data }) => {
    const { id, error } = JSON.parse(data);
    if (error) return close();
    if (id === "auth_verify") return send("subscribe_events", {});
    retryMs = FIRST_RETRY_MS;
    onChange(true);
  };
  socket.onclose = () => {
    signal.removeEventListener("abort", close);
    onChange(false);
    setTimeout(() => subscribe(token, signal, onChange, Math.min(retryMs * 2, LAST_RETRY_MS)), retryMs);
  };
}
