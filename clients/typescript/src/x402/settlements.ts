// Ending holds once their handlers have run, also while the broker's answers are lost.

import type { Agent } from "../agent.js";
import { Refusal } from "../errors.js";
import type { Link } from "../link.js";
import { isTransient, sleep } from "../retry.js";
import type { HoldInfo } from "../wire.js";

/** How long a buyer's response waits for the broker. */
const LONGEST_WAIT_MS = 2000;
const PAUSE_MS = 1000;

export class Settlements {
  readonly #open = new Set<Promise<unknown>>();

  constructor(
    private readonly agent: Agent,
    private readonly link: Link,
    private readonly report: (error: Error) => void,
  ) {}

  /**
   * Takes `sum` of the hold, or with none releases it. It throws only if the broker has refused the sum in time, so that
   * the buyer has certainly not paid. What is in doubt goes on being tried after it has returned.
   */
  async end(hold: HoldInfo, sum?: string): Promise<void> {
    const ending = this.#persist(hold, sum).finally(() => this.#open.delete(ending));
    this.#open.add(ending);
    const waiting = new AbortController();
    const outcome = await Promise.race([ending, sleep(LONGEST_WAIT_MS, waiting.signal)]);
    waiting.abort();
    if (outcome instanceof Refusal && sum !== undefined) throw outcome;
  }

  async finish(): Promise<void> {
    while (this.#open.size > 0) await Promise.all(this.#open);
  }

  /** Gives the last error, if it has given up. */
  async #persist({ id, expires_at }: HoldInfo, sum?: string): Promise<unknown> {
    for (;;) {
      try {
        await (sum === undefined ? this.agent.releaseHold(id) : this.agent.settleHold(id, sum));
        return undefined;
      } catch (error) {
        const isRefused = error instanceof Refusal && !isTransient(error);
        if (!isRefused && this.link.now() < Date.parse(expires_at) && (await sleep(PAUSE_MS, this.link.patience.signal))) continue;
        const outcome = `${isRefused ? "was not" : "may not have been"} ${sum === undefined ? "released" : `settled for ${sum}`}`;
        this.report(new Error(`hold ${id} ${outcome}: ${(error as Error).message}`, { cause: error }));
        return error;
      }
    }
  }
}
