// JSON that keeps every digit.

const LONG_NUMBER = /[:,[]\s*\d{16}/;
const STRING_OR_LONG_INTEGER = /"[^"\\]*(?:\\.[^"\\]*)*"|(?<![\d.eE+-])\d{16,}(?![\d.eE])/g;
const LONE_SURROGATE = /\p{Surrogate}/u;

/** As `JSON.parse`, but a whole number that a double cannot hold becomes a bigint. */
export function parse(text: string): unknown {
  if (!LONG_NUMBER.test(text)) return JSON.parse(text);
  // Users' text can be any string, but never the key of an object.
  const wrap = (token: string) =>
    token.startsWith('"') || Number.isSafeInteger(Number(token)) ? token : `{"$digits":"${token}"}`;
  return JSON.parse(text.replace(STRING_OR_LONG_INTEGER, wrap), (_, value: unknown) =>
    isObject(value) && typeof value.$digits === "string" ? BigInt(value.$digits) : value,
  );
}

/** RFC 8785, as the broker reads it: a number must be whole, and one beyond 2^53 goes as its digits in a string. */
export function canonical(value: unknown, name = "params"): string {
  if (typeof value === "string") return JSON.stringify(wellFormed(value, name));
  if (typeof value === "bigint") return Number.isSafeInteger(Number(value)) ? String(value) : `"${String(value)}"`;
  if (typeof value === "boolean" || value === null || Number.isSafeInteger(value)) return JSON.stringify(value);
  if (typeof value === "number") {
    throw new TypeError(`${name} is ${value}, which is not exact; pass an amount as text, and a large number as a bigint`);
  }
  if (Array.isArray(value)) return `[${Array.from(value, (item) => canonical(item, name)).join(",")}]`;
  if (!isObject(value)) throw new TypeError(`${name} cannot be written as JSON`);
  const keys = Object.keys(value).filter((key) => value[key] !== undefined);
  return `{${keys.sort().map((key) => `${canonical(key)}:${canonical(value[key], key)}`).join(",")}}`;
}

export function wellFormed(text: string, name: string): string {
  if (LONE_SURROGATE.test(text)) throw new TypeError(`${name} has half of a surrogate pair; was it cut short?`);
  return text;
}

/** A plain object, of any realm. */
export function isObject(value: unknown): value is Record<string, unknown> {
  return Object.prototype.toString.call(value) === "[object Object]";
}
