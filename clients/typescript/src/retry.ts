import { InDoubt, UnexpectedAnswer, Unreachable, Unsettled, isRefusal, refusalIn } from "./errors.js";
import { AFTER_LOOKUP } from "./wire.js";

/** Long enough for a try that got no answer to go stale, under the usual request window of a minute. */
export const DEFAULT_PATIENCE_MS = 90_000;
const FIRST_PAUSE_MS = 50;
const LONGEST_PAUSE_MS = 2000;

/** An unsettled refusal is worth another try if it will settle the doubt, once the earlier try is stale. */
export function isTransient(error: unknown): boolean {
  if (error instanceof Unsettled) return isTransient(error.refusal) || isRefusal(error.refusal, ...AFTER_LOOKUP);
  return error instanceof Unreachable || isRefusal(error, "unavailable", "rate_limited");
}

/** How long a client goes on trying. */
export class Patience {
  constructor(
    private readonly ms: number,
    /** Set when the client is closed. */
    readonly signal: AbortSignal,
  ) {
    if (typeof ms !== "number" || !(ms >= 0)) throw new TypeError("patienceMs must be a number of 0 or more");
  }

  checkOpen(): void {
    if (this.signal.aborted) throw new Unreachable("the client has been closed");
  }

  /** Repeats `send`, which must be safe to repeat, while it fails for a passing reason. */
  async persist<T>(send: () => Promise<T>): Promise<T> {
    const [started, pauses] = [performance.now(), backOff()];
    let doubt: unknown;
    for (;;) {
      try {
        return await send();
      } catch (error) {
        if (isRefusal(error, ...AFTER_LOOKUP) || error instanceof InDoubt) throw error;
        const wait = pauses(error);
        // A last "nothing was changed" must not hide an earlier try that may have got through.
        if (error instanceof Unreachable) doubt = error;
        if (!isTransient(error) || performance.now() - started + wait > this.ms) throw doubt ?? error;
        if (!(await sleep(wait, this.signal))) throw doubt ?? error;
      }
    }
  }
}

/** Turns a failure that leaves a payment open into an `InDoubt`. */
export async function under<T>(reference: string, params: Record<string, unknown>, payment: Promise<T>, attempt?: string): Promise<T> {
  try {
    return await payment;
  } catch (error) {
    throw error instanceof Unreachable || error instanceof UnexpectedAnswer ? new InDoubt(reference, params, error as Error, attempt) : error;
  }
}

/** Gives the pause after each failure in turn. It is uneven, so that clients which failed together return apart. */
export function backOff(): (error: unknown) => number {
  let pause = FIRST_PAUSE_MS / 2;
  return (error) => {
    pause = Math.min(pause * 2, LONGEST_PAUSE_MS);
    const refusal = refusalIn(error);
    const asked = isRefusal(refusal, "unavailable", "rate_limited") ? refusal.details.retry_after_ms : undefined;
    return Math.max(pause, asked ?? 0) + (Math.random() * pause) / 2;
  };
}

/** Gives `false` if it was cut short. */
export function sleep(ms: number, signal: AbortSignal): Promise<boolean> {
  return new Promise((resolve) => {
    const wake = () => {
      clearTimeout(timer);
      signal.removeEventListener("abort", wake);
      resolve(!signal.aborted);
    };
    const timer = setTimeout(wake, signal.aborted ? 0 : ms);
    signal.addEventListener("abort", wake);
  });
}
