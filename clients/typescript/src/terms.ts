// The terms of keys and invitations, from the caller's words to what is signed.

import { isObject } from "./json.js";
import { EXPIRY, address, amount, expiry, list, only, text, type Expiry } from "./values.js";
import { OPERATIONS, POWERS, type Address, type Allowance, type Operation, type Power } from "./wire.js";

/** A key has these only in its `powers`, so the wire's `Power` lacks them. */
const LATER_POWERS = ["pause", "refund"] as const;

type ScopeItem = Operation | "ledger.readonly";

/** Each asset's limits: "100" in all, "100/day" in any day, "10/tx" in one payment. */
export type Allow = Readonly<Record<string, string | readonly string[]>>;

interface Terms extends Expiry {
  /** No other asset can be spent. */
  allow?: Allow;
  /** The only things that the key may do. Without it, it may transfer, make holds and use app sessions. */
  scope?: ScopeItem | readonly ScopeItem[];
  /** The only wallets that it may pay. */
  recipients?: readonly string[];
  /** What it may do besides. */
  may?: readonly (Power | (typeof LATER_POWERS)[number])[];
}

export interface GrantTerms extends Terms {
  /** A wallet has one live key for each application, so this replaces any other. */
  application: string;
  /** In place of `allow`: the key may spend all that the wallet has. */
  unrestricted?: boolean;
}

export interface SubKeyTerms extends Terms {
  allow: Allow;
  name?: string;
  /** It keeps its own end, so that renewing its ancestors in time keeps it alive. Otherwise its end is cut to theirs for good. */
  followsParent?: boolean;
}

/** What is left out stays as it is. */
export interface RenewalTerms extends Expiry {
  /** In place of all of its earlier limits. */
  allow?: Allow;
  followsParent?: boolean;
}

export interface InvitationTerms extends Expiry {
  /** 1 by default. */
  maxUses?: number;
  /** The only wallet that can use it. */
  invitee?: string;
}

export interface Policy {
  address: Address;
  session_key: Address;
  application: string;
  scope: string;
  allowances: Allowance[];
  expires_at: number;
}

const TERMS = ["allow", "scope", "recipients", "may", ...EXPIRY];

export function policy(wallet: Address, key: Address, terms: GrantTerms, nowMs: number): Policy {
  const { allow, application, unrestricted } = only(terms, ["application", "unrestricted", ...TERMS], "grant");
  if (key.toLowerCase() === wallet.toLowerCase()) {
    throw new TypeError("the key is the wallet itself, which no limit would bind; make a new key");
  }
  if ((allow === undefined) !== (unrestricted === true)) {
    throw new TypeError('give either allow, such as { usdc: "100/day" }, or unrestricted: true for a key with no limit');
  }
  const allowances = allow === undefined ? [] : limits(allow);
  const rest = { scope: scope(terms), allowances, expires_at: expiry(terms, nowMs) };
  return { address: wallet, session_key: key, application: text(application, "application"), ...rest };
}

export function delegation(key: Address, terms: SubKeyTerms, nowMs: number) {
  const { allow, name, followsParent } = only(terms, ["name", "followsParent", ...TERMS], "delegate");
  // Every broker takes its absence for false.
  const follows_parent = followsParent === false ? undefined : followsParent;
  return { session_key: key, name, scope: scope(terms), allowances: limits(allow), expires_at: expiry(terms, nowMs), follows_parent };
}

export function renewal(key: Address, terms: RenewalTerms, nowMs: number) {
  const { allow, followsParent, expiresIn, expiresAt } = only(terms, ["allow", "followsParent", ...EXPIRY], "renewSubKey");
  const expires_at = (expiresIn ?? expiresAt) === undefined ? undefined : expiry(terms, nowMs);
  return { session_key: key, allowances: allow === undefined ? undefined : limits(allow), expires_at, follows_parent: followsParent };
}

export function invitation(terms: InvitationTerms, nowMs: number) {
  const { maxUses = 1, invitee } = only(terms, ["maxUses", "invitee", ...EXPIRY], "invite");
  const named = invitee === undefined ? undefined : address(invitee, "invitee");
  return { max_uses: maxUses, invitee: named, expires_at: expiry(terms, nowMs) };
}

/** The broker takes an empty list to mean no limit, so none is ever made by accident. */
export function limits(allow: Allow): Allowance[] {
  const assets = isObject(allow) ? Object.entries(allow) : [];
  if (assets.length === 0) throw new TypeError('allow must name an asset, as in { usdc: "100/day" }');
  return assets.flatMap(([asset, limits]) =>
    list([limits].flat(), `allow.${asset}`).map((limit) => ({ asset, amount: amount(limit) })),
  );
}

/** The broker takes a word that it does not know for a label, which restricts nothing. */
function scope({ scope, recipients, may }: Terms): string {
  const among = (known: readonly string[], name: string) => (item: string) => {
    if (known.includes(item)) return item;
    throw new TypeError(`${name} takes ${known.join(", ")}; it does not take ${JSON.stringify(item)}`);
  };
  const operations = scope === undefined ? [] : list([scope].flat(), "scope");
  const payees = recipients === undefined ? [] : list(recipients, "recipients");
  return [
    ...operations.map(among([...OPERATIONS, "ledger.readonly"], "scope")),
    ...payees.map((payee) => `to:${address(payee, "a recipient")}`),
    ...[may ?? []].flat().map((power) => `may:${among([...POWERS, ...LATER_POWERS], "may")(power)}`),
  ].join(",");
}
