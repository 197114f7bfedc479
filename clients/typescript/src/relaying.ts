// Sending a call that someone else has signed. Every part of it is a stranger's text.

import { isObject, wellFormed } from "./json.js";
import type { SignedCall } from "./signing.js";
import { address, text } from "./values.js";

/** The broker's parser takes a message with such a key for no JSON, so its answer names no call, and the socket would stall. */
const RESERVED_PREFIX = "$serde_json::private::";
const STRING_AND_COLON = /("(?:[^"\\]|\\.)*")(\s*:)?/g;

/** The text of its params must be one JSON object and nothing more, so that it cannot reach the envelope. */
export function checkRelayed(call: SignedCall): void {
  if (!isObject(call) || !isObject(call.proof)) throw new TypeError("a signed call has a method, params and a proof, as prove gives it");
  wellFormed(text(call.method, "the call's method"), "the call's method");
  address(call.proof.wallet, "the call's proof.wallet");
  if (!Number.isSafeInteger(call.proof.timestamp)) throw new TypeError("the call's proof.timestamp must be Unix milliseconds");
  const written = wellFormed(text(call.params, "the call's params"), "the call's params");
  let params: unknown;
  try {
    params = JSON.parse(written);
  } catch {
    // It is reported below.
  }
  if (!isObject(params)) throw new TypeError("the call's params must be the text of one JSON object");
  if ("proof" in params) throw new TypeError("the call's params must not have a proof of their own");
  if (hasReservedKey(written + JSON.stringify(call.proof))) throw new TypeError("the call has a key that the broker cannot read");
}

/** It reads the text, since parsing would drop the first of two keys that are equal. */
function hasReservedKey(json: string): boolean {
  return [...json.matchAll(STRING_AND_COLON)].some(([, key = "", colon]) => colon !== undefined && (JSON.parse(key) as string).startsWith(RESERVED_PREFIX));
}
