import { ANSWER_DEADLINE_MS } from "./envelope.js";
import { Unreachable } from "./errors.js";

/** Tries at one payment go one at a time, so that a refusal is never judged while another try is on its way. */
export class Turns {
  readonly #last = new Map<string, Promise<unknown>>();

  async take<T>(name: string, send: () => Promise<T>): Promise<T> {
    const since = performance.now();
    const sendUnlessLate = () => {
      // Otherwise a silent broker would cost each try in the line its own deadline.
      if (performance.now() - since >= ANSWER_DEADLINE_MS) throw new Unreachable("another try at this payment has had no answer");
      return send();
    };
    const sending = this.#last.get(name)?.then(sendUnlessLate, sendUnlessLate) ?? send();
    this.#last.set(name, sending);
    try {
      return await sending;
    } finally {
      if (this.#last.get(name) === sending) this.#last.delete(name);
    }
  }
}
