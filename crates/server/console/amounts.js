// Exact arithmetic on amounts, which are decimal text.

// More than any asset has.
const PLACES = 80;

export const AMOUNT = /^\d+(\.\d+)?$/;

/** @param {string} amount */
export function toUnits(amount, decimals = PLACES) {
  const [whole, fraction = ""] = amount.split(".");
  return BigInt(whole + fraction.padEnd(decimals, "0"));
}

/** @param {bigint} units As `toUnits` gives them by default. */
export function fromUnits(units) {
  const digits = units.toString().padStart(PLACES + 1, "0");
  return `${digits.slice(0, -PLACES)}.${digits.slice(-PLACES)}`.replace(/\.?0*$/, "");
}

/**
 * Thousandths, and at most 1000.
 * @type {(part: bigint, whole: bigint) => number}
 */
export const share = (part, whole) => (part >= whole ? 1000 : Number((part * 1000n) / whole));
