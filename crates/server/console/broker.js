// The broker's JSON-RPC API and its clock, as far as the page needs them.

/**
 * @import { Signer } from "./wallet.js"
 * @typedef {{ asset: string, allowance: string, period?: string, used: string, remaining: string }} Limit
 * @typedef {{ id: number, session_key: string, application: string, scope: string, permissions: string[],
 *   unrestricted: boolean, powers: string[], status: string, paused: boolean, parent?: string, name?: string,
 *   expires_at: string, own_expires_at?: string, allowances: Limit[],
 *   refusals?: { count: number, reason: string, at: string } }} Key
 * @typedef {{ id: number, kind: string, from_account: string, asset: string, amount: string, change: string, balance?: string,
 *   created_at: string, counterparty?: string, key?: { id: number, name: string }, reference?: string, hold_id?: number,
 *   refund_of?: number, tx_hash?: string }} Payment
 * @typedef {{ asset: string, amount: string }} Amount
 * @typedef {{ symbol: string, decimals: number }} Asset
 * @typedef {{ signer: Signer, broker: string }} Owner
 * @typedef {Owner & { address: string, token: string, assets: Asset[], confirmations?: string }} Session
 *   It has `confirmations` if the broker has a vault.
 * @typedef {{ type: string, session_key?: Key }} WalletEvent
 */

export const ADDRESS = /^0x[0-9a-f]{40}$/i;
export const ZERO_ADDRESS = /^0x0{40}$/i;
export const PAGE_ITEMS = 100;
const CALL_LIMIT_MS = 15_000;
const FIRST_RETRY_MS = 500;
const LAST_RETRY_MS = 30_000;

let clockErrorMs = 0;

/** The broker's time, by which signatures are judged and keys end. This computer's may be wrong. */
export const now = () => Date.now() - clockErrorMs;

export async function learnTime() {
  const { server_time } = await call("get_time");
  clockErrorMs = Date.now() - server_time;
}

/** @type {(ms: number) => Promise<undefined>} */
export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/**
 * From where this script was loaded, since a proxy may serve the broker under a prefix.
 * @param {string} path
 */
export const brokerUrl = (path) => new URL(`../${path}`, import.meta.url).href;

/** The broker has said no, and changed nothing. */
export class Refusal extends Error {
  /** @param {{ message: string, data: { reason: string } }} error */
  constructor(error) {
    super(error.message);
    this.reason = error.data.reason;
  }
}

/** @type {(error: unknown, ...reasons: string[]) => boolean} */
export const isRefusal = (error, ...reasons) => error instanceof Refusal && reasons.includes(error.reason);

/**
 * Whatever it throws that is no `Refusal` leaves open whether the call was made.
 * @param {string} method
 * @param {object} params
 * @param {string} [token]
 */
export async function call(method, params = {}, token) {
  const answer = await fetch(brokerUrl("rpc"), {
    method: "POST",
    headers: { "Content-Type": "application/json", ...(token && { Authorization: `Bearer ${token}` }) },
    body: JSON.stringify({ jsonrpc: "2.0", id: 1, method, params }),
    signal: AbortSignal.timeout(CALL_LIMIT_MS),
  })
    .then((response) => response.json())
    .catch(() => undefined);
  if (answer?.result !== undefined) return answer.result;
  const reason = answer?.error?.data?.reason;
  if (reason && reason !== "outcome_unknown") throw new Refusal(answer.error);
  throw new Error("The broker did not answer. Check your connection, and try again.");
}

/**
 * A read that waits if the page is reading too fast.
 * @type {(session: { token: string }, method: string, params?: object) => Promise<any>}
 */
export async function read({ token }, method, params) {
  for (;;) {
    try {
      return await call(method, params, token);
    } catch (error) {
      if (!isRefusal(error, "rate_limited")) throw error;
      await sleep(FIRST_RETRY_MS);
    }
  }
}

/** @param {number} bytes */
export function randomHex(bytes) {
  const random = crypto.getRandomValues(new Uint8Array(bytes));
  return Array.from(random, (byte) => byte.toString(16).padStart(2, "0")).join("");
}

/**
 * Keeps a subscription. Calls `onChange` at each event, and when the subscription starts or drops.
 * @param {string} token
 * @param {(subscribed: boolean, event?: WalletEvent) => void} onChange
 */
export function subscribe(token, onChange, retryMs = FIRST_RETRY_MS) {
  const socket = new WebSocket(brokerUrl("rpc").replace(/^http/, "ws"));
  /** @type {(method: string, params: object) => void} */
  const send = (method, params) => socket.send(JSON.stringify({ jsonrpc: "2.0", id: method, method, params }));
  socket.onopen = () => send("auth_verify", { jwt: token });
  socket.onmessage = ({ data }) => {
    const { id, error, params } = JSON.parse(data);
    if (error) return socket.close();
    if (id === "auth_verify") return send("subscribe_events", {});
    retryMs = FIRST_RETRY_MS;
    onChange(true, params?.result);
  };
  socket.onclose = () => {
    onChange(false);
    setTimeout(() => subscribe(token, onChange, Math.min(retryMs * 2, LAST_RETRY_MS)), retryMs);
  };
}
