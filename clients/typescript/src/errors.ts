import type { Details, Reason } from "./wire.js";

/** Whatever went wrong with the broker. A mistake in a call's own arguments is a TypeError. */
export class ValetkeyError extends Error {}

/** The broker said no. Match on `reason`, which never changes. */
export class Refusal extends ValetkeyError {
  override readonly name = "Refusal";

  constructor(
    message: string,
    /** A newer broker may give one that is not listed. */
    readonly reason: Reason | (string & {}),
    readonly code: number,
    readonly details: Details = {},
  ) {
    super(message);
  }
}

/** No answer came, or the broker itself does not know the outcome. A change may or may not have been made. */
export class Unreachable extends ValetkeyError {
  override readonly name = "Unreachable";
}

/** This try was refused, but an earlier one got no answer. That may have been made, or may yet be. */
export class Unsettled extends Unreachable {
  constructor(readonly refusal: Refusal) {
    super(`an earlier try got no answer, and may yet take effect; this one was refused: ${refusal.message}`, { cause: refusal });
  }
}

/** What answered does not speak as this broker does. */
export class UnexpectedAnswer extends ValetkeyError {
  override readonly name = "UnexpectedAnswer";
}

/** The client gave up without learning whether a payment was made. Send it again under `reference`. */
export class InDoubt extends ValetkeyError {
  override readonly name = "InDoubt";

  constructor(
    readonly reference: string,
    /** As they were sent. A hold must be sent again with the same `expires_at`. */
    readonly params: Readonly<Record<string, unknown>>,
    cause: Error,
    /** Send it again under this too, and `first` says whether it was you who paid. A booking has none. */
    readonly attempt?: string,
  ) {
    super(`the payment with reference ${JSON.stringify(reference)} may or may not have been made: ${cause.message}`, {
      cause,
    });
  }
}

/** Why a customer's call was not accepted. Later releases may add words. */
export type Objection =
  | "malformed"
  | "wrong_method"
  | "wrong_payee"
  | "wrong_asset"
  | "wrong_amount"
  | "wrong_reference"
  | "hold_too_short"
  | "not_first"
  | "hold_ended";

/** A customer's call does not pay for the order, so do not serve it. After `not_first`, someone else may be serving. */
export class NotAccepted extends ValetkeyError {
  override readonly name = "NotAccepted";

  constructor(
    readonly reason: Objection | (string & {}),
    message: string,
  ) {
    super(message);
  }
}

/** The refusal that an error is, or that it holds back. */
export function refusalIn(error: unknown): unknown {
  return error instanceof Unsettled ? error.refusal : error;
}

export function isRefusal(error: unknown, ...reasons: Reason[]): error is Refusal {
  return error instanceof Refusal && reasons.some((reason) => reason === error.reason);
}
