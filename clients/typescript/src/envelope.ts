// JSON-RPC 2.0. viem's transports are not used: they report the codes 4001 and 5000 as a user's rejection.

import { Refusal, UnexpectedAnswer, Unreachable } from "./errors.js";
import { isObject, parse } from "./json.js";

export const ANSWER_DEADLINE_MS = 20_000;

export const TOO_LARGE = -32007;
/** The codes for a message that was not read as a call. Every other refusal has a reason. */
const UNREAD: unknown[] = [-32700, -32600, TOO_LARGE];

export type Message = Record<string, unknown>;

export function request(id: number, method: string, params: string): string {
  return `{"jsonrpc":"2.0","id":${id},"method":${JSON.stringify(method)},"params":${params}}`;
}

export function message(text: string): Message {
  let value: unknown;
  try {
    value = parse(text);
  } catch {
    // It is reported below.
  }
  if (isObject(value)) return value;
  throw new UnexpectedAnswer("the answer is no JSON object");
}

export function outcome({ result, error }: Message): unknown {
  if (isObject(error)) {
    const hasReason = isObject(error.data) && typeof error.data.reason === "string";
    // A gateway's own error, say, which tells nothing of what the broker did.
    if (!hasReason && !UNREAD.includes(error.code)) throw new UnexpectedAnswer(`an error that is no refusal: ${String(error.message)}`);
    const refused = refusal(error.message, error.code, error.data);
    // It is no "no", and whoever catches a Refusal will take it for one.
    throw refused.reason === "outcome_unknown" ? new Unreachable(refused.message, { cause: refused }) : refused;
  }
  if (result === undefined) throw new UnexpectedAnswer("the answer has neither a result nor an error");
  return result;
}

export function refusal(text: unknown, code: unknown, data: unknown): Refusal {
  const { reason = "invalid_message", ...details } = isObject(data) ? data : {};
  return new Refusal(String(text), String(reason), Number(code), details);
}
