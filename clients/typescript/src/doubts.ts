// Signed requests that have had no answer. Each can still take effect until it is stale, so until then a refusal of the
// same payment may not be the last word.

import { Unsettled, isRefusal, type Refusal } from "./errors.js";
import type { SignedCall } from "./signing.js";
import { isChange } from "./values.js";
import { AFTER_LOOKUP, FINAL, type Address } from "./wire.js";

/** Brokers' clocks may differ by 5 seconds, and a commit may reach PostgreSQL 10 seconds after it was decided. */
const MARGIN_MS = 15_000;
/** No broker's request window is longer. */
export const LONGEST_WINDOW_SECS = 86_400;
/** Payments that are never sent again must not pile up. */
const REMEMBERED_FOR_MS = 2 * LONGEST_WINDOW_SECS * 1000;

/** One sending of a payment. */
export interface Try {
  /** What the tries at one payment have in common. */
  subject: string;
  /** Unknown if someone else signed it. */
  signer?: Address;
  /** What was signed. */
  request: string;
  /** Only if it has a reference too, so that the broker would give its result even once it is stale. */
  attempt?: string;
  stampedMs: number;
  validUntilMs: number;
}

/** Gives nothing for a call that changes nothing, or that cannot be sent again. A relayed call can, unchanged. */
export function tryOf({ method, params: written, proof }: SignedCall, attempt = proof.attempt, signer?: Address): Try | undefined {
  if (!isChange(method)) return undefined;
  const params = JSON.parse(written) as Record<string, unknown>;
  const name = params.reference ?? params.hold_id ?? params.approval_id ?? (signer ? undefined : proof.nonce);
  if (typeof name !== "string" && typeof name !== "number") return undefined;
  const { valid_until: until } = params;
  return {
    subject: `${proof.wallet.toLowerCase()} ${method} ${name}`,
    signer,
    request: JSON.stringify([proof.timestamp, proof.nonce, written]),
    attempt: typeof attempt === "string" && name === params.reference ? attempt : undefined,
    stampedMs: proof.timestamp,
    validUntilMs: (typeof until === "object" ? 0 : Number(until) || 0) * 1000,
  };
}

/** Whether the broker would not have refused `sent` so if `earlier` had paid. */
function showsUnpaid(sent: Try, earlier: Try, refusal: Refusal): boolean {
  const recallsIt = sent.attempt !== undefined && (sent.attempt === earlier.attempt || sent.request === earlier.request);
  return (refusal.reason === "stale_timestamp" && recallsIt) || isRefusal(refusal, ...AFTER_LOOKUP);
}

interface Unanswered {
  sent: Try;
  /** By `performance.now`. */
  sentAtMs: number;
  /** From then on, no broker takes it. */
  staleAtMs: number;
}

export class Doubts {
  readonly #open = new Map<string, Unanswered[]>();
  /** Old tries are looked for when there are this many subjects. */
  #nextSweep = 0;

  hasEarlier({ subject }: Try): boolean {
    return this.#open.has(subject);
  }

  /** Call it before `sent` is sent. It stays in doubt unless it is answered. */
  noteSending(sent: Try, windowMs: number): void {
    const sentAtMs = performance.now();
    if (this.#open.size >= this.#nextSweep) this.#forgetUpTo(sentAtMs - REMEMBERED_FOR_MS);
    const staleAtMs = Math.max(sent.stampedMs + windowMs, sent.validUntilMs) + Math.min(MARGIN_MS, windowMs);
    this.#open.set(sent.subject, [...(this.#open.get(sent.subject) ?? []), { sent, sentAtMs, staleAtMs }]);
  }

  /** The payment has been made, so no other try at it can change anything. */
  settle({ subject }: Try): void {
    this.#open.delete(subject);
  }

  /** What a refusal of `sent` means for the payment. `brokerTimeMs` was read before it was sent. */
  judge(sent: Try, refusal: Refusal, brokerTimeMs = -Infinity): Refusal | Unsettled {
    const isRevoked = refusal.reason === "session_revoked" && sent.signer !== undefined;
    const isRuledOut = ({ sent: other, staleAtMs }: Unanswered) =>
      other === sent ||
      isRefusal(refusal, ...FINAL) ||
      (isRevoked && other.signer === sent.signer) ||
      (showsUnpaid(sent, other, refusal) && staleAtMs < brokerTimeMs);
    const earlier = (this.#open.get(sent.subject) ?? []).filter((it) => !isRuledOut(it));
    if (earlier.length === 0) {
      this.#open.delete(sent.subject);
      return refusal;
    }
    this.#open.set(sent.subject, earlier);
    return new Unsettled(refusal);
  }

  #forgetUpTo(oldestMs: number): void {
    for (const [subject, tries] of this.#open) {
      if (tries.every(({ sentAtMs }) => sentAtMs < oldestMs)) this.#open.delete(subject);
    }
    this.#nextSweep = 2 * this.#open.size + 1;
  }
}
