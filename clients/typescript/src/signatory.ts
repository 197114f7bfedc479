import type { Channel } from "./channel.js";
import { isRefusal } from "./errors.js";
import type { Link } from "./link.js";
import { askWithToken, subscribeWithToken } from "./reader.js";
import { under } from "./retry.js";
import { signed, unsigned, withProof, type Key, type SignedCall } from "./signing.js";
import type { Method, Params, Result } from "./values.js";
import type { Address, TimedSession } from "./wire.js";

/** How long a person has to confirm a request in their wallet. */
const PROMPT_SECONDS = 600;
const MOST_SIGNINGS_IN_A_ROW = 3;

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
    const timed = this.#isSlow ? { ...params, valid_until: Math.floor(now / 1000) + PROMPT_SECONDS } : params;
    return signed(unsigned(method, timed, this.wallet, now), this.link.address, [this.key, ...cosigners]);
  }

  /** For a change that a late second attempt could undo or double. */
  once<M extends Method>(method: M, params: Params<M>, cosigners: Key[] = []): Promise<Result<M>> {
    return this.#attempts(method, params, cosigners)();
  }

  /** For a change that gives its first result again. */
  repeat<M extends Method>(method: M, params: Params<M>): Promise<Result<M>> {
    return this.link.patience.persist(this.#attempts(method, params, [], true));
  }

  pay<M extends Method>(method: M, params: Params<M>, reference: string): Promise<Result<M>> {
    return under(reference, params, this.repeat(method, params));
  }

  async ask<M extends Method>(method: M, params: Params<M>): Promise<Result<M>> {
    return this.#isSlow ? this.#withToken((token) => askWithToken(this.link, token, method, params)) : this.once(method, params);
  }

  async subscribe(channel: Channel): Promise<unknown> {
    if (this.#isSlow) return this.#withToken((token) => subscribeWithToken(channel, token));
    return this.#attempts("subscribe_events", {}, [], false, channel)();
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

  /** Each call of the result is one attempt. They share a signature, until the broker will not take it. */
  #attempts<M extends Method>(method: M, params: Params<M>, cosigners: Key[], isRepeatable = false, over: Pick<Channel, "call"> = this.link) {
    let call: SignedCall<M> | undefined;
    return async (): Promise<Result<M>> => {
      for (let signings = 1; ; signings++) {
        call ??= await this.prove(method, params, cosigners);
        try {
          return (await over.call(method, withProof(call))) as Result<M>;
        } catch (error) {
          if (isRefusal(error, "stale_timestamp")) this.link.setTime(error.details.server_time);
          else if (!(isRepeatable && isRefusal(error, "replayed"))) throw error;
          if (signings === MOST_SIGNINGS_IN_A_ROW) throw error;
          call = undefined;
        }
      }
    };
  }
}
