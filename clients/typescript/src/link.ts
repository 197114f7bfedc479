import { Channel } from "./channel.js";
import { Doubts, type Try } from "./doubts.js";
import { Refusal, UnexpectedAnswer, Unreachable, isRefusal } from "./errors.js";
import { Features } from "./features.js";
import { get } from "./http.js";
import { canonical } from "./json.js";
import { Patience } from "./retry.js";
import type { Key } from "./signing.js";
import { Turns } from "./turns.js";
import type { Method, Params, Result } from "./values.js";
import type { Address, BrokerConfig, RequestLimits, ServerTime } from "./wire.js";

export interface Login {
  key: Key;
  wallet?: Address;
}

/** A connection that comes back, to the same broker, and what is known of that broker's clock. */
export class Link {
  readonly patience: Patience;
  readonly features = new Features(() => this.call("rpc.discover", "{}"));
  readonly #closing = new AbortController();
  readonly #channels = new Set<Channel>();
  readonly #doubts = new Doubts();
  readonly #turns = new Turns();
  #address?: Address;
  #current?: Channel;
  #dialling?: Promise<Channel>;
  #clockErrorMs = 0;

  constructor(
    readonly origin: string,
    patienceMs: number,
    private readonly login?: Login,
    private readonly token?: string,
  ) {
    this.patience = new Patience(patienceMs, this.#closing.signal);
  }

  /** The address that proofs are bound to. */
  get address(): Address {
    if (!this.#address) throw new Unreachable("the client has not connected yet");
    return this.#address;
  }

  /** The broker's time, in Unix milliseconds. */
  now(): number {
    return Date.now() + this.#clockErrorMs;
  }

  /** For a key's terms: no refusal would tell that its expiry was counted on a clock that has since jumped. */
  async onFreshTime<Terms>(make: (now: number) => Terms): Promise<Terms> {
    // A slip throws here, before anything is sent.
    make(this.now());
    await this.patience.persist(async () => this.#learnTime(await this.shared()));
    return make(this.now());
  }

  /** If the broker does not answer, what was known of its clock stays. */
  async tryToLearnTime(): Promise<void> {
    await this.shared().then((channel) => this.#learnTime(channel)).catch(() => undefined);
  }

  setTime(serverTime: unknown): void {
    if (typeof serverTime === "number") this.#clockErrorMs = serverTime - Date.now();
  }

  async call(method: string, params: string): Promise<unknown> {
    return (await this.shared()).call(method, params);
  }

  /** For a method that needs no proof. It is retried. */
  async ask<M extends Method>(method: M, params: Params<M>): Promise<Result<M>> {
    return (await this.patience.persist(() => this.call(method, canonical(params)))) as Result<M>;
  }

  /** Sends a signed call once, as a payment if it is one. */
  submit(method: string, params: string, payment?: Try): Promise<unknown> {
    return payment ? this.pay(method, params, payment) : this.call(method, params);
  }

  /** Sends a payment once. It throws a `Refusal` only if no other try at that payment can still take effect. */
  pay(method: string, params: string, sent: Try): Promise<unknown> {
    return this.#turns.take(sent.subject, () => this.#payInTurn(method, params, sent));
  }

  async #payInTurn(method: string, params: string, sent: Try): Promise<unknown> {
    let brokerTimeMs: number | undefined;
    try {
      const channel = await this.shared();
      if (this.#doubts.hasEarlier(sent)) brokerTimeMs = await this.#learnTime(channel);
      this.#doubts.noteSending(sent, channel.limits.request_window_secs * 1000);
      const result = await channel.call(method, params);
      this.#doubts.settle(sent);
      return result;
    } catch (error) {
      throw error instanceof Refusal ? this.#doubts.judge(sent, error, brokerTimeMs) : error;
    }
  }

  /** The socket that calls go over, after one attempt to replace it if it has been lost. */
  async shared(): Promise<Channel> {
    if (this.#current && !this.#current.failure) return this.#current;
    this.#dialling ??= this.dial().finally(() => (this.#dialling = undefined));
    return (this.#current = await this.#dialling);
  }

  /** A new socket. Closing the link closes it too. */
  async dial(): Promise<Channel> {
    const query = await this.#credentials();
    this.patience.checkOpen();
    const channel = new Channel(`${this.origin.replace("http", "ws")}/rpc`, query, this.token);
    for (const earlier of this.#channels) if (earlier.failure) this.#channels.delete(earlier);
    this.#channels.add(channel);
    try {
      await channel.opened;
      await Promise.all([this.#recognise(channel), this.#learnTime(channel), learnLimits(channel)]);
      return channel;
    } catch (error) {
      channel.close();
      throw error;
    }
  }

  close(): void {
    this.#closing.abort();
    for (const channel of this.#channels) channel.close();
    this.#channels.clear();
  }

  async #recognise(channel: Channel): Promise<void> {
    const { broker_address: address } = (await channel.call("get_config", "{}")) as BrokerConfig;
    this.#address ??= address;
    // Another broker has another ledger, which knows none of our references.
    if (address !== this.#address) throw new UnexpectedAnswer(`broker ${this.#address} has been replaced by ${address}`);
  }

  async #learnTime(channel: Channel): Promise<number | undefined> {
    try {
      const { server_time: time } = (await channel.call("get_time", "{}")) as ServerTime;
      this.setTime(time);
      return time;
    } catch (error) {
      // An earlier broker tells its time only in a refusal.
      if (error instanceof Refusal) return undefined;
      throw error;
    }
  }

  async #credentials(): Promise<string> {
    if (!this.login) return "";
    const { key, wallet } = this.login;
    const nonce = String((await get(`${this.origin}/auth/nonce?public_key=${key.loginName}`, this.#closing.signal)).nonce);
    const answer = { pubkey: key.loginName, nonce, sig: await key.signText(`login:${nonce}`), ...(wallet && { wallet }) };
    return `?${new URLSearchParams(answer).toString()}`;
  }
}

async function learnLimits(channel: Channel): Promise<void> {
  try {
    channel.limits = (await channel.call("get_request_limits", "{}")) as RequestLimits;
  } catch (error) {
    if (!isRefusal(error, "unknown_method")) throw error;
  }
}
