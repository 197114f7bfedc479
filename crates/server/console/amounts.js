// Exact arithmetic on amounts, which are decimal text.

// More than any asset has.
const PLACES = 80;

const AMOUNT = /^\d+(\.\d+)?$/;

/** @param {string} amount */
export function toUnits(amount, decimals = PLACES) {
  const [whole, fraction = ""] = amount.split(".");
  return BigInt(whole + fraction.padEnd(decimals, "0").slice(0, decimals));
}

/** @type {(units: bigint, decimals?: number) => string} */
export function fromUnits(units, decimals = PLACES) {
  if (units < 0n) return `-${fromUnits(-units, decimals)}`;
  const digits = units.toString().padStart(decimals + 1, "0");
  const point = digits.length - decimals;
  return `${digits.slice(0, point)}.${digits.slice(point)}`.replace(/\.?0*$/, "");
}

/**
 * Throws unless `amount` is one that the asset can have.
 * @type {(amount: string, asset: string, decimals?: number) => void}
 */
export function checkAmount(amount, asset, decimals = PLACES) {
  if (!AMOUNT.test(amount)) throw new Error("Give an amount, such as 100 or 2.5.");
  const [, fraction = ""] = amount.split(".");
  if (fraction.replace(/0+$/, "").length > decimals) throw new Error(`${asset} has only ${decimals} decimal places.`);
}

/**
 * Thousandths, and at most 1000.
 * @type {(part: bigint, whole: bigint) => number}
 */
export const share = (part, whole) => (part >= whole ? 1000 : Number((part * 1000n) / whole));
