import type { Channel } from "./channel.js";
import { tryOf } from "./doubts.js";
import { UnexpectedAnswer, isRefusal, refusalIn } from "./errors.js";
import { isObject } from "./json.js";
import type { Link } from "./link.js";
import { askWithToken, subscribeWithToken } from "./reader.js";
import { under } from "./retry.js";
import { signed, unsigned, withProof, type Key, type SignedCall } from "./signing.js";
import type { Method, Params, Result } from "./values.js";
import type { Address, Attempted, TimedSession } from "./wire.js";

/** How long a person has to confirm a request in their wallet. */
const PROMPT_SECONDS = 600;
const MOST_SIGNINGS_IN_A_ROW = 3;

export interface PaymentName {
  reference: string;
  attempt?: string;
}

interface Sending {
  cosigners?: Key[];
  isRepeatable?: boolean;
  attempt?: string;
  /** In place of the shared one. */
  channel?: Channel;
}

/** One key's way of making calls for one wallet: signing, retrying, and sparing a person needless prompts. */
export class Signatory {
  /** The wallet itself, behind a browser wallet, a device or a contract. */
  readonly #isSlow: boolean;
  #login?: Promise<TimedSession>;

  constructor(
    private readonly link: Link,
    readonly key: Key,
    private readonly wallet: Address,
  ) {
    this.#isSlow = this.isWallet && !key.isInMemory;
  }

  get isWallet(): boolean {
    return this.key.address.toLowerCase() === this.wallet.toLowerCase();
  }

  prove<M extends Method>(method: M, params: Params<M>, cosigners: Key[] = []): Promise<SignedCall<M>> {
    const now = this.link.now();
    const usual = this.#isSlow ? Math.floor(now / 1000) + PROMPT_SECONDS : undefined;
    const { valid_until = usual } = params as { valid_until?: number };
    return signed(unsigned(method, { ...params, valid_until }, this.wallet, now), this.link.address, [this.key, ...cosigners]);
  }

  /** For a change that a late second attempt could undo or double. */
  once<M extends Method>(method: M, params: Params<M>, cosigners: Key[] = []): Promise<Result<M>> {
    return this.#tries(method, params, { cosigners })();
  }

  /** For a change that gives its first result again. */
  repeat<M extends Method>(method: M, params: Params<M>, attempt?: string): Promise<Result<M>> {
    return this.link.patience.persist(this.#tries(method, params, { isRepeatable: true, attempt }));
  }

  /** Gives the result if it has `field`. Any other answer leaves the payment in doubt. */
  pay<M extends Method>(method: M, params: Params<M>, field: keyof Result<M> & string, { reference, attempt }: PaymentName): Promise<Result<M>> {
    const checked = this.repeat(method, params, attempt).then((result) => {
      const made: unknown = isObject(result) ? result[field] : undefined;
      const parts: unknown[] = Array.isArray(made) ? made : [made];
      if (parts.length === 0 || !parts.every(isObject)) throw new UnexpectedAnswer(`the answer has no ${field}`);
      // It is not enumerable, so that the results of two senders stay equal.
      if (attempt !== undefined) for (const part of parts) Object.defineProperty(part, "first", { value: (result as Attempted).first });
      return result;
    });
    return under(reference, params, checked, attempt);
  }

  async ask<M extends Method>(method: M, params: Params<M>): Promise<Result<M>> {
    return this.#isSlow ? this.#withToken((token) => askWithToken(this.link, token, method, params)) : this.once(method, params);
  }

  async subscribe(channel: Channel): Promise<unknown> {
    if (this.#isSlow) return this.#withToken((token) => subscribeWithToken(channel, token));
    return this.#tries("subscribe_events", {}, { channel })();
  }

  /** A slow wallet logs in once, and reads with the token. */
  async #withToken<T>(use: (token: string) => Promise<T>): Promise<T> {
    for (let isFirst = true; ; isFirst = false) {
      const login = (this.#login ??= this.repeat("auth_login", {}));
      let token: string | undefined;
      try {
        token = (await login).jwt_token ?? "";
        return await use(token);
      } catch (error) {
        const hasEnded = isRefusal(error, "session_expired", "session_revoked", "invalid_token");
        if ((token === undefined || hasEnded) && this.#login === login) this.#login = undefined;
        if (!hasEnded || !isFirst) throw error;
      }
    }
  }

  /** Each call of the result is one try. They share a signature, until the broker will not take it. */
  #tries<M extends Method>(method: M, params: Params<M>, sending: Sending) {
    let call: SignedCall<M> | undefined;
    return async (): Promise<Result<M>> => {
      await this.link.features.check(method, params);
      for (let signings = 1; ; signings++) {
        call ??= await this.prove(method, params, sending.cosigners);
        try {
          return (await this.#send(call, sending)) as Result<M>;
        } catch (error) {
          const refusal = refusalIn(error);
          if (isRefusal(refusal, "stale_timestamp")) this.link.setTime(refusal.details.server_time);
          else if (!(sending.isRepeatable && isRefusal(refusal, "replayed"))) throw error;
          if (signings === MOST_SIGNINGS_IN_A_ROW) throw error;
          call = undefined;
        }
      }
    };
  }

  #send(call: SignedCall, { cosigners = [], attempt, channel }: Sending): Promise<unknown> {
    const written = withProof(call, attempt);
    const signer = cosigners.length === 0 ? this.key.address : undefined;
    const payment = tryOf(call, attempt, signer);
    return payment ? this.link.pay(call.method, written, payment) : (channel ?? this.link).call(call.method, written);
  }
}
