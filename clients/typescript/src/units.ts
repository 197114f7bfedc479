// Exact arithmetic on amounts, by way of an asset's smallest unit.

/** The most decimals that an asset can have. */
export const MOST_DECIMALS = 36;
// The bounds keep a stranger's text from becoming a huge number.
const DECIMAL = /^(?=\.?\d)(\d{0,80})(?:\.(\d{0,80}))?(?:[eE]([+-]?\d{1,2}))?$/;

/** Gives nothing for what is no decimal, or has more than `decimals` places. viem's `parseUnits` would round that. */
export function toUnits(sum: unknown, decimals: number): bigint | undefined {
  const match = typeof sum === "string" ? DECIMAL.exec(sum) : null;
  if (!match) return undefined;
  const [, whole = "", fraction = "", exponent = "0"] = match;
  const shift = decimals + Number(exponent) - fraction.length;
  const digits = BigInt(whole + fraction);
  const scale = 10n ** BigInt(Math.abs(shift));
  if (shift >= 0) return digits * scale;
  return digits % scale === 0n ? digits / scale : undefined;
}

/** For an amount that the caller chose. */
export function positiveUnits(sum: string, decimals: number, name: string): bigint {
  const units = toUnits(sum, decimals);
  if (units) return units;
  throw new TypeError(`${name} must be a decimal above zero, with at most ${decimals} places; it was ${JSON.stringify(sum)}`);
}
