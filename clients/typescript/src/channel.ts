import { noteOnProxy, openSocket } from "#websocket";

import { LONGEST_WINDOW_SECS } from "./doubts.js";
import { ANSWER_DEADLINE_MS, TOO_LARGE, message, outcome, request, type Message } from "./envelope.js";
import { Refusal, Unreachable, type ValetkeyError } from "./errors.js";
import { isObject } from "./json.js";
import type { RequestLimits } from "./wire.js";

interface Waiter {
  resolve(answer: Message): void;
  reject(error: Error): void;
  timer: ReturnType<typeof setTimeout>;
}

/** The id under which the opening of the socket is awaited. */
const OPENING = 0;

const TURNED_AWAY: Record<string, string> = {
  ": 401": "this broker wants a login to connect; give connect the option login, or a token that is still good",
  ": 403": "the broker refuses this login: its key has ended or is not the wallet's, or the wallet is not a member",
};

/** One WebSocket, for as long as it lasts. Calls on it run side by side. */
export class Channel {
  /** Why it has ended, if it has. */
  failure?: ValetkeyError;
  /** Hears each event, and then `undefined` when the socket ends. */
  listener?: (event?: unknown) => void;
  /** Until the broker has told its own, or if it is too old to. */
  limits: RequestLimits = { message_bytes: 256 * 1024, request_window_secs: LONGEST_WINDOW_SECS };
  readonly opened: Promise<unknown>;
  readonly #socket: ReturnType<typeof openSocket>;
  readonly #waiting = new Map<unknown, Waiter>();
  #lastId = OPENING;

  /** `query` may hold a signature, so only `url` is ever shown. */
  constructor(
    private readonly url: string,
    query: string,
    token?: string,
  ) {
    this.#socket = openSocket(url + query, token);
    this.opened = this.#answerTo(OPENING);
    this.#socket.onopen = () => {
      this.#settle(OPENING, {});
    };
    this.#socket.onmessage = ({ data }) => {
      this.#receive(String(data));
    };
    this.#socket.onclose = ({ reason }) => {
      this.#lose(reason || "the connection was closed");
    };
    this.#socket.onerror = (event) => {
      // A browser gives no cause.
      const cause = (event as Partial<ErrorEvent>).message ?? "the connection failed";
      const hint = TURNED_AWAY[cause.slice(-": 401".length)];
      if (hint) this.close(new Refusal(hint, "unauthenticated", 3000));
      this.#lose(cause);
    };
  }

  async call(method: string, params: string): Promise<unknown> {
    if (this.failure) throw this.failure;
    const id = ++this.#lastId;
    const text = request(id, method, params);
    this.#checkSize(text);
    this.#socket.send(text);
    return outcome(await this.#answerTo(id));
  }

  close(failure: ValetkeyError = new Unreachable("the client has been closed")): void {
    if (this.failure) return;
    this.failure = failure;
    this.#socket.drop();
    for (const waiter of this.#waiting.values()) {
      clearTimeout(waiter.timer);
      waiter.reject(failure);
    }
    this.#waiting.clear();
    this.listener?.();
  }

  /** The broker could not say which call it refuses for its size, and may hang up on them all. */
  #checkSize(text: string): void {
    const most = this.limits.message_bytes;
    // No UTF-16 unit takes more than three bytes.
    if (text.length * 3 <= most) return;
    const bytes = new TextEncoder().encode(text).length;
    if (bytes > most) throw new Refusal(`the call is too large: ${bytes} bytes; the broker reads at most ${most}`, "invalid_message", TOO_LARGE);
  }

  #lose(cause: string): void {
    this.close(new Unreachable(`cannot reach the broker at ${this.url}: ${cause}${this.#lastId === OPENING ? noteOnProxy() : ""}`));
  }

  #answerTo(id: number): Promise<Message> {
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => {
        this.#lose("it does not answer");
      }, ANSWER_DEADLINE_MS);
      this.#waiting.set(id, { resolve, reject, timer });
    });
  }

  #settle(id: unknown, answer: Message): void {
    const waiter = this.#waiting.get(id);
    this.#waiting.delete(id);
    clearTimeout(waiter?.timer);
    waiter?.resolve(answer);
  }

  #receive(text: string): void {
    let received: Message;
    try {
      received = message(text);
    } catch (error) {
      this.close(error as ValetkeyError);
      return;
    }
    if (received.method === "event" && isObject(received.params)) this.listener?.(received.params.result ?? null);
    else this.#settle(received.id, received);
  }
}
