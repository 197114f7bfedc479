// The broker's JSON-RPC API, as far as the page needs it.

/**
 * @import { Signer } from "./wallet.js"
 * @typedef {{ asset: string, allowance: string, period?: string, used: string, remaining: string }} Limit
 * @typedef {{ id: number, session_key: string, application: string, scope: string, permissions: string[],
 *   unrestricted: boolean, powers: string[], status: string, paused: boolean, parent?: string, name?: string,
 *   expires_at: string, allowances: Limit[] }} Key
 * @typedef {{ id: number, tx_type: string, from_account: string, to_account: string, asset: string, amount: string,
 *   created_at: string, session_key?: string, reference?: string, tx_hash?: string }} Transaction
 * @typedef {{ asset: string, amount: string }} Amount
 * @typedef {{ session_key: string, application: string, scope: string, allowances: Amount[], expires_at: number }} Policy
 * @typedef {{ signer: Signer, broker: string }} Owner
 * @typedef {Owner & { address: string, token: string, assets: string[], confirmations?: string,
 *   end: AbortController }} Session  It has `confirmations` if the broker has a vault.
 * @typedef {{ type: string, session_key?: Key }} WalletEvent
 */

export const ADDRESS = /^0x[0-9a-f]{40}$/i;
export const PAGE_ITEMS = 100;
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

class Refusal extends Error {
  /** @param {{ message: string, data?: { reason?: string } }} error */
  constructor(error) {
    super(error.message);
    this.reason = error.data?.reason ?? "";
  }
}

/** @type {(error: unknown, ...reasons: string[]) => boolean} */
export const isRefusal = (error, ...reasons) => error instanceof Refusal && reasons.includes(error.reason);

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
 * RFC 8785, for what the page signs: its names are ASCII words, and its numbers are whole.
 * @param {object} params
 */
const canonical = (params) =>
  JSON.stringify(params, (_, value) =>
    value?.constructor === Object ? Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1))) : value,
  );

/**
 * @param {Owner} owner
 * @param {string} method
 * @param {object} terms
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
    message: { ...proof, method, params: canonical(params) },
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
 * Every payment that `filter` selects, newest first, a page at a time. It waits if it is reading too fast.
 * @param {string} token
 * @param {object} filter
 * @returns {AsyncGenerator<Transaction[]>}
 */
export async function* paymentPages(token, filter) {
  /** @type {number | undefined} */
  let before;
  for (;;) {
    /** @type {Transaction[]} */
    let payments;
    try {
      ({ payments } = await call("get_payments", { ...filter, before, limit: PAGE_ITEMS }, token));
    } catch (error) {
      if (!isRefusal(error, "rate_limited")) throw error;
      await new Promise((resolve) => setTimeout(resolve, FIRST_RETRY_MS));
      continue;
    }
    yield payments;
    if (payments.length < PAGE_ITEMS) return;
    before = payments.at(-1)?.id;
  }
}

/**
 * Keeps a subscription until `signal` aborts. Calls `onChange` at each event, and when the subscription starts or drops.
 * @param {string} token
 * @param {AbortSignal} signal
 * @param {(subscribed: boolean, event?: WalletEvent) => void} onChange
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
    const { id, error, params } = JSON.parse(data);
    if (error) return close();
    if (id === "auth_verify") return send("subscribe_events", {});
    retryMs = FIRST_RETRY_MS;
    onChange(true, params?.result);
  };
  socket.onclose = () => {
    signal.removeEventListener("abort", close);
    onChange(false);
    setTimeout(() => subscribe(token, signal, onChange, Math.min(retryMs * 2, LAST_RETRY_MS)), retryMs);
  };
}
