// Arguments are checked at run time too, since a slip in plain JavaScript must not widen a key or repeat a payment.

import { isObject, wellFormed } from "./json.js";
import { METHODS, type Address, type Methods } from "./wire.js";

/** A count and a unit, as in "90s", "15m", "12h", "30d" or "2w". */
export type Span = `${number}${"s" | "m" | "h" | "d" | "w"}`;

/** When something ends. Give one of the two. */
export interface Expiry {
  /** From now, by the broker's clock. */
  expiresIn?: Span | (string & {});
  /** A date, or Unix seconds. */
  expiresAt?: Date | number;
}
export const EXPIRY = ["expiresIn", "expiresAt"] as const;

export type Method = keyof Methods;
export type Params<M extends Method> = Methods[M]["params"];
export type Result<M extends Method> = Methods[M]["result"];

/** With `valid_until`, in Unix seconds, a wallet's own signature counts for up to an hour. */
export type SignedParams<M extends Method> = (Params<M> & { valid_until?: number }) | (Record<string, never> extends Params<M> ? { valid_until: number } : never);

type Camel<Name> = Name extends `${infer First}_${infer Rest}` ? `${First}${Capitalize<Camel<Rest>>}` : Name;
/** A method's params as options: `session_key` becomes `sessionKey`. */
export type Query<M extends Method> = { [Name in keyof Params<M> as Camel<Name>]: Params<M>[Name] };

const ATTEMPT_BYTES = 64;
const SECONDS: Record<string, number> = { s: 1, m: 60, h: 3600, d: 86_400, w: 604_800 };

/** Refuses any option but those that are `known`. */
export function only<T extends object>(options: T, known: readonly string[], what: string): T {
  if (!isObject(options)) throw new TypeError(`${what} takes its options in an object`);
  const unknown = Object.keys(options).find((name) => !known.includes(name));
  if (unknown === undefined) return options;
  throw new TypeError(`${what} has no option "${unknown}"; it takes ${known.join(", ") || "none"}`);
}

export function paramsOf<M extends Method>(method: M, params: Params<M>, more: readonly string[] = []): Params<M> {
  if (!Object.hasOwn(METHODS, method)) throw new TypeError(`the broker has no method "${method}"`);
  return only(params, [...METHODS[method].params, ...more], method);
}

/** Whether `method`, which may be any text, needs a signature. */
export function isChange(method: Method): boolean {
  return Object.hasOwn(METHODS, method) && METHODS[method].needs === "signature";
}

export function attempt(value: unknown): string {
  const given = wellFormed(text(value, "attempt"), "attempt");
  if (new TextEncoder().encode(given).length <= ATTEMPT_BYTES) return given;
  throw new TypeError(`attempt must have at most ${ATTEMPT_BYTES} bytes`);
}

export function fromQuery<M extends Method>(method: M, query: Query<M>): Params<M> {
  const camel = (name: string) => name.replace(/_./g, (joint) => joint.charAt(1).toUpperCase());
  const { params } = METHODS[method];
  const given = only(query, params.map(camel), method) as Record<string, unknown>;
  return Object.fromEntries(params.map((name) => [name, given[camel(name)]])) as Params<M>;
}

export function amount(value: unknown): string {
  if (typeof value === "string") return value;
  const unit = typeof value === "bigint" ? "in whole units of the asset, and not its smallest" : "since a number is a float";
  throw new TypeError(`pass the amount as text, such as "7.5", ${unit}; it was the ${typeof value} ${String(value)}`);
}

export function text(value: unknown, name: string): string {
  if (typeof value === "string" && value !== "") return value;
  throw new TypeError(`${name} must be text that is not empty`);
}

/** The value is never quoted, since a private key is an easy thing to pass by mistake. */
export function address(value: unknown, name: string): Address {
  if (typeof value !== "string" || !/^0x[0-9a-f]{40}$/i.test(value)) {
    throw new TypeError(`${name} must be an address: 0x and 40 hex digits`);
  }
  if (BigInt(value) === 0n) throw new TypeError(`${name} is the zero address, which nobody has the key of`);
  return value as Address;
}

/** For addresses and assets, in which the broker ignores the case of ASCII letters, and of no others. */
export function isSameName(given: unknown, name: string): boolean {
  const lower = (it: string) => it.replace(/[A-Z]/g, (letter) => letter.toLowerCase());
  return typeof given === "string" && lower(given) === lower(name);
}

export function list<T>(value: readonly T[], name: string): readonly T[] {
  if (Array.isArray(value) && value.length > 0) return value as readonly T[];
  throw new TypeError(`${name} must be a list that is not empty`);
}

export function seconds(span: unknown, name: string): number {
  const [, count, unit = ""] = (typeof span === "string" ? /^(\d+)([smhdw])$/.exec(span) : null) ?? [];
  const total = Number(count) * (SECONDS[unit] ?? NaN);
  if (total > 0 && Number.isSafeInteger(total)) return total;
  throw new TypeError(`${name} must be a count and one of s, m, h, d or w, such as "30d"`);
}

/** In Unix seconds. */
export function expiry({ expiresIn, expiresAt }: Expiry, nowMs: number): number {
  if ((expiresIn === undefined) === (expiresAt === undefined)) throw new TypeError("give either expiresIn or expiresAt");
  if (expiresIn !== undefined) return Math.floor(nowMs / 1000) + seconds(expiresIn, "expiresIn");
  const at = expiresAt instanceof Date ? Math.floor(expiresAt.getTime() / 1000) : expiresAt;
  // Twelve digits or more are milliseconds.
  if (at !== undefined && Number.isSafeInteger(at) && at < 1e11) return at;
  throw new TypeError("expiresAt must be a Date, or whole Unix seconds");
}
