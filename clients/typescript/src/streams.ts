// Following a wallet. Each stream has a socket of its own, so a reader that falls behind costs no payment its answer.

import type { Channel } from "./channel.js";
import { Unreachable } from "./errors.js";
import type { Link } from "./link.js";
import { backOff, isTransient, sleep } from "./retry.js";
import type { Event, Payment } from "./wire.js";

/** A socket can die without a word, so one that has been quiet for this long is asked for a sign of life. */
const QUIET_MS = 15_000;
const MOST_WAITING_EVENTS = 16_384;
const FULL_PAGE = 100;

export type Subscribe = (channel: Channel) => Promise<unknown>;

export class Subscription {
  readonly #waiting: Event[] = [];
  #wake?: () => void;
  readonly #stop = () => {
    this.channel.close();
  };

  private constructor(
    private readonly channel: Channel,
    private readonly signal?: AbortSignal,
  ) {
    signal?.addEventListener("abort", this.#stop);
    if (signal?.aborted) this.#stop();
    channel.listener = (event) => {
      if (event === undefined) signal?.removeEventListener("abort", this.#stop);
      else if (this.#waiting.push(event as Event) > MOST_WAITING_EVENTS) channel.close(new Unreachable("too many events went unread"));
      this.#wake?.();
    };
  }

  static async open(link: Link, subscribe: Subscribe, signal?: AbortSignal): Promise<Subscription> {
    const subscription = new Subscription(await link.dial(), signal);
    try {
      await subscribe(subscription.channel);
      return subscription;
    } catch (error) {
      subscription.close();
      throw error;
    }
  }

  /** All that have come, or none after a quiet while. It fails once the socket is lost. */
  async take(): Promise<Event[]> {
    if (this.#waiting.length === 0 && !this.channel.failure) {
      let timer: ReturnType<typeof setTimeout> | undefined;
      await new Promise<void>((wake) => (timer = setTimeout((this.#wake = wake), QUIET_MS)));
      clearTimeout(timer);
    }
    if (this.#waiting.length === 0) await this.channel.call("ping", "{}");
    return this.#waiting.splice(0);
  }

  async *events(isStopped: () => boolean): AsyncGenerator<Event, void> {
    try {
      for (;;) yield* await this.take();
    } catch (error) {
      if (!isStopped()) throw error;
    } finally {
      this.close();
    }
  }

  close(): void {
    this.signal?.removeEventListener("abort", this.#stop);
    this.#stop();
  }
}

/** Payments only ever come by cursor, so none is missed or repeated. An event only says that it is time to look. */
export async function* followPayments(
  link: Link,
  subscribe: Subscribe,
  page: (after: number) => Promise<Payment[]>,
  after: number,
  signal?: AbortSignal,
): AsyncGenerator<Payment, void> {
  const isStopped = () => link.patience.signal.aborted || signal?.aborted === true;
  let [pauses, isCaughtUp] = [backOff(), false];
  let subscription: Subscription | undefined;
  try {
    while (!isStopped()) {
      let payments: Payment[];
      try {
        if (!subscription) subscription = await Subscription.open(link, subscribe, signal);
        else if (isCaughtUp) await subscription.take();
        payments = await page(after);
      } catch (error) {
        if (isStopped()) return;
        if (!isTransient(error)) throw error;
        subscription?.close();
        subscription = undefined;
        await sleep(pauses(error), link.patience.signal);
        continue;
      }
      [pauses, isCaughtUp] = [backOff(), payments.length < FULL_PAGE];
      for (const payment of payments) {
        if (isStopped()) return;
        after = payment.id;
        yield payment;
      }
    }
  } finally {
    subscription?.close();
  }
}
