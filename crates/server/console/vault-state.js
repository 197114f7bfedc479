// What the chain holds and what the vault would do, as the wallet's own node sees it. A node that cannot be asked holds nothing up.

import { toUnits } from "./amounts.js";
import { now } from "./broker.js";
import { timeInWords } from "./dom.js";

/**
 * @import { Withdrawal } from "./lists.js"
 * @import { ChainAccess } from "./wallet.js"
 * @typedef {{ asset: string, token: string, decimals: number }} Token
 */

export const TRANSFER = "0xa9059cbb";
export const TRANSFER_EVENT = "0xddf252ad1be2c89b69c2b068fc378daa952ba7f163c4a11628f55a4df523b3ef";
const BALANCE_OF = "0x70a08231";
const REDEEMED = "0x3d8b9e07";
const PAUSED = "0x5c975abb";
const CAP_LEFT = "0x70ed086f";
const DAILY_CAP = "0x3e3e7973";
const DAY_MS = 86_400_000n;
/** By the selectors of the vault's errors. */
const ERRORS = {
  "0xc8e03f03": "The vault has already paid this withdrawal. It shows as paid once that is final.",
  "0x2ba8ec0c": "The withdrawal's deadline has passed, so its amount will return to your balance.",
  "0x8333e5b4": "The vault has another signer now. Try again once the broker's operator has the new key.",
  "0xf613547f": "Too little is left of the vault's daily cap.",
  "0xd93c0665": "The vault is paused, and pays nothing until its owner lifts that.",
  "0x5274afe7": "The token has refused the transfer.",
};

/** @param {string | bigint} value */
export const word = (value) => BigInt(value).toString(16).padStart(64, "0");

/** @type {(node: ChainAccess, to: string, data: string) => Promise<string>} */
const simulate = (node, to, data) => node.query("eth_call", { from: node.from, to, data }, "latest");

/** @type {(node: ChainAccess, to: string, data: string) => Promise<bigint | undefined>} */
const readNumber = (node, to, data) => simulate(node, to, data).then(BigInt).catch(() => undefined);

/** @type {(node: ChainAccess, vault: string) => Promise<boolean>} */
export const isPaused = async (node, vault) => (await readNumber(node, vault, PAUSED)) === 1n;

/** @type {(node: ChainAccess, token: string) => Promise<bigint | undefined>} The wallet's. */
export const tokenBalance = (node, token) => readNumber(node, token, BALANCE_OF + word(node.from));

/** @type {(node: ChainAccess, withdrawal: Withdrawal) => Promise<boolean | undefined>} */
export async function isRedeemed(node, { transaction }) {
  // The voucher's id is the first argument of its transaction.
  const answer = transaction && (await readNumber(node, transaction.to, REDEEMED + transaction.data.slice(10, 74)));
  return answer === undefined ? undefined : answer === 1n;
}

/**
 * The vault's own error in words, if `error` holds one. Wallets nest its data in many ways.
 * @param {any} error
 */
export function vaultErrorIn(error) {
  const places = [error?.data, error?.data?.data, error?.data?.originalError?.data, error?.cause?.data, error?.message];
  const text = places.filter((place) => typeof place === "string").join(" ").toLowerCase();
  return Object.entries(ERRORS).find(([selector]) => text.includes(selector))?.[1];
}

/**
 * Why the vault would not pay a withdrawal now, if it would not.
 * @param {ChainAccess} node
 * @param {{ to: string, data: string }} transaction
 * @param {Withdrawal} withdrawal
 * @param {Token} token
 */
export async function obstacle(node, { to: vault, data }, { amount, deadline }, { token, decimals }) {
  const named = await simulate(node, vault, data).then(() => undefined, vaultErrorIn);
  if (named && named !== ERRORS["0xf613547f"]) return named;
  const [left, daily] = await Promise.all([CAP_LEFT, DAILY_CAP].map((selector) => readNumber(node, vault, selector + word(token))));
  const units = toUnits(amount, decimals);
  if (left === undefined || daily === undefined || units <= left) return named;
  if (units > daily) return "The vault's daily cap has been lowered below this amount.";
  const from = now() + Number(((units - left) * DAY_MS) / daily) + 1000;
  const next = from > Date.parse(deadline) ? "That is too late, so the amount will return to your balance." : "Send it then.";
  return `Too little is left of the vault's daily cap. It can pay this from ${timeInWords(from)}. ${next}`;
}
