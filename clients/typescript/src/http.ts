import { HEADERS } from "#websocket";

import { ANSWER_DEADLINE_MS, message, outcome, refusal, request, type Message } from "./envelope.js";
import { Refusal, UnexpectedAnswer, Unreachable } from "./errors.js";

/** `url` without a last `/rpc` or `/`, in HTTP. Either scheme may be given. */
export function originOf(url: string): string {
  const [, secure, rest] = /^(?:http|ws)(s?):\/\/([^@?#]+?)(?:\/rpc)?\/*$/.exec(url) ?? [];
  if (rest === undefined) throw new TypeError("the broker's URL must look like http://127.0.0.1:8000");
  return `http${secure ?? ""}://${rest}`;
}

/** One call with a bearer token. */
export async function post(url: string, token: string, method: string, params: string, signal?: AbortSignal): Promise<unknown> {
  const headers = { ...HEADERS, "Content-Type": "application/json", Authorization: `Bearer ${token}` };
  const { status, text } = await exchange(url, { method: "POST", headers, body: request(1, method, params) }, signal);
  if (status === 401) throw new Refusal("the token is missing, wrong or no longer good", "unauthenticated", 3000);
  if (status !== 200 && status !== 413) throw failure(url, status);
  return outcome(message(text));
}

/** One of the routes under `/auth/`. */
export async function get(url: string, signal: AbortSignal): Promise<Message> {
  const { status, text } = await exchange(url, { headers: HEADERS }, signal);
  if (status === 200) return message(text);
  if (!text.includes('"reason"')) throw failure(url, status);
  const { error, ...data } = message(text);
  throw refusal(error, status, data);
}

/** Whether the connection was refused, so that the request cannot have arrived. */
export function wasNeverSent(error: Unreachable): boolean {
  const cause = error.cause as { cause?: { code?: unknown } } | undefined;
  return cause?.cause?.code === "ECONNREFUSED";
}

function failure(url: string, status: number): Error {
  const Failure = status === 429 || status >= 500 ? Unreachable : UnexpectedAnswer;
  return new Failure(`${url} answered with HTTP ${status}`);
}

async function exchange(url: string, init: RequestInit, signal?: AbortSignal): Promise<{ status: number; text: string }> {
  const controller = new AbortController();
  const abort = () => {
    controller.abort();
  };
  const timer = setTimeout(abort, ANSWER_DEADLINE_MS);
  signal?.addEventListener("abort", abort);
  try {
    const response = await fetch(url, { ...init, redirect: "error", signal: controller.signal });
    return { status: response.status, text: await response.text() };
  } catch (cause) {
    throw new Unreachable(`cannot reach the broker at ${url}`, { cause });
  } finally {
    clearTimeout(timer);
    signal?.removeEventListener("abort", abort);
  }
}
