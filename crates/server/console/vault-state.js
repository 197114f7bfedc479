// What the vault would do, as the wallet's own node sees it. A wallet that cannot be asked holds nothing up.

import { toUnits } from "./amounts.js";
import { timeInWords } from "./dom.js";

/**
 * @typedef {(to: string, data: string) => Promise<string>} Read
 * @typedef {{ asset: string, token: string, decimals: number }} Token
 */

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

/** @type {(read: Read, vault: string, data: string) => Promise<bigint | undefined>} */
const readNumber = (read, vault, data) => read(vault, data).then(BigInt).catch(() => undefined);

/** @type {(read: Read, vault: string) => Promise<boolean>} */
export const isPaused = async (read, vault) => (await readNumber(read, vault, PAUSED)) === 1n;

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
 * @param {Read} read
 * @param {{ to: string, data: string }} transaction
 * @param {{ amount: string, deadline: string }} withdrawal
 * @param {Token} token
 */
export async function obstacle(read, { to: vault, data }, { amount, deadline }, { token, decimals }) {
  const named = await read(vault, data).then(() => undefined, vaultErrorIn);
  if (named && named !== ERRORS["0xf613547f"]) return named;
  const [left, daily] = await Promise.all([CAP_LEFT, DAILY_CAP].map((selector) => readNumber(read, vault, selector + word(token))));
  const units = toUnits(amount, decimals);
  if (left === undefined || daily === undefined || units <= left) return named;
  if (units > daily) return "The vault's daily cap has been lowered below this amount.";
  const from = new Date(Date.now() + Number(((units - left) * DAY_MS) / daily) + 1000).toISOString();
  const next = Date.parse(from) > Date.parse(deadline) ? "That is too late, so the amount will return to your balance." : "Send it then.";
  return `Too little is left of the vault's daily cap. It can pay this from ${timeInWords(from)}. ${next}`;
}
