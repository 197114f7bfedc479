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
  ) {
    super(`the payment with reference ${JSON.stringify(reference)} may or may not have been made: ${cause.message}`, {
      cause,
    });
  }
}

export function isRefusal(error: unknown, ...reasons: Reason[]): error is Refusal {
  return error instanceof Refusal && reasons.some((reason) => reason === error.reason);
}
