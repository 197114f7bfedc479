import type { Channel } from "./channel.js";
import { post } from "./http.js";
import { canonical } from "./json.js";
import type { Link } from "./link.js";
import { Subscription, followPayments } from "./streams.js";
import { fromQuery, only, type Method, type Params, type Query, type Result } from "./values.js";
import type * as wire from "./wire.js";

const KEYS_IN_A_PAGE = 100;

export interface PaymentsOptions extends Pick<Query<"get_payments">, "asset" | "sessionKey" | "reference" | "keyId" | "since"> {
  /** The id of the last payment that has been dealt with. 0, the default, is the beginning. */
  after?: number;
  /** Ends the loop, as closing the broker does. */
  signal?: AbortSignal;
}

/** Reads one wallet. Every read is retried. */
export abstract class Reader {
  /** @internal */
  protected readonly link: Link;

  /** @internal */
  constructor(
    link: Link,
    readonly wallet: wire.Address,
  ) {
    this.link = link;
  }

  /** @internal One attempt. */
  protected abstract ask<M extends Method>(method: M, params: Params<M>): Promise<Result<M>>;

  /** @internal */
  protected abstract subscribe(channel: Channel): Promise<unknown>;

  /** @internal */
  protected read<M extends Method>(method: M, params: Params<M>): Promise<Result<M>> {
    return this.link.patience.persist(() => this.ask(method, params));
  }

  /** Of the wallet or, given its id, of the wallet's share of an app session. */
  async balances(query: Query<"get_ledger_balances"> = {}): Promise<wire.Allocation[]> {
    return (await this.#query("get_ledger_balances", query)).ledger_balances;
  }

  async balance(asset: string): Promise<wire.Amount> {
    return (await this.balances()).find((row) => row.asset.toLowerCase() === asset.toLowerCase())?.amount ?? "0";
  }

  /** Every live key of the wallet, newest first. */
  async keys(options: { includeEnded?: boolean } = {}): Promise<wire.KeyDetails[]> {
    const [{ includeEnded }, keys] = [only(options, ["includeEnded"], "keys"), new Map<number, wire.KeyDetails>()];
    for (let offset = 0; ; offset += KEYS_IN_A_PAGE) {
      const { session_keys: page } = await this.#query("get_session_keys", { includeEnded, offset });
      // A key that is granted meanwhile pushes another onto the next page.
      for (const key of page) keys.set(key.id, key);
      if (page.length < KEYS_IN_A_PAGE) return [...keys.values()];
    }
  }

  /** What all of the wallet's keys may spend together. Empty if it has set no limits. */
  async walletLimits(): Promise<wire.AllowanceInfo[]> {
    return (await this.read("get_session_keys", { limit: 1 })).wallet_limits ?? [];
  }

  /**
   * Every payment after a cursor, oldest first: those that have been made, and then each as it comes. It reconnects by
   * itself for as long as it takes, and misses and repeats none. It throws if the key ends.
   */
  payments(options: PaymentsOptions = {}): AsyncGenerator<wire.Payment, void> {
    const { after = 0, signal, ...filter } = only(options, ["after", "asset", "sessionKey", "reference", "keyId", "since", "signal"], "payments");
    if (!Number.isSafeInteger(after) || after < 0) throw new TypeError("after must be a payment's id, or 0 for the beginning");
    const page = async (cursor: number) =>
      (await this.ask("get_payments", fromQuery("get_payments", { ...filter, after: cursor }))).payments;
    return followPayments(this.link, (channel) => this.subscribe(channel), page, after, signal);
  }

  /** One page of payments. Without `after`, the newest come first. */
  async listPayments(query: Query<"get_payments"> = {}): Promise<wire.Payment[]> {
    return (await this.#query("get_payments", query)).payments;
  }

  /** The wallet's events from now on. If the socket is lost, it throws `Unreachable`: read the state again. */
  async events(options: { signal?: AbortSignal } = {}): Promise<AsyncGenerator<wire.Event, void>> {
    const { signal } = only(options, ["signal"], "events");
    const subscription = await Subscription.open(this.link, (channel) => this.subscribe(channel), signal);
    return subscription.events(() => this.link.patience.signal.aborted || signal?.aborted === true);
  }

  async transactions(query: Query<"get_ledger_transactions"> = {}): Promise<wire.Transaction[]> {
    return (await this.#query("get_ledger_transactions", query)).ledger_transactions;
  }

  async holds(query: Query<"get_holds"> = {}): Promise<wire.HoldInfo[]> {
    return (await this.#query("get_holds", query)).holds;
  }

  /** The payment by which this wallet got its part of a hold. That is what `refund` takes the id of. */
  async settlementOf(holdId: number): Promise<wire.Payment | undefined> {
    const [hold] = await this.holds({ id: holdId });
    if (hold?.status !== "settled") return undefined;
    // Anyone can use the same reference, so there may be pages of others.
    for (let after: number | undefined = hold.id; after !== undefined; ) {
      const page: wire.Payment[] = await this.listPayments({ reference: hold.reference, after });
      const settlement = page.find((it) => it.hold_id === holdId && it.kind === "hold_settlement");
      if (settlement) return settlement;
      after = page.at(-1)?.id;
    }
    return undefined;
  }

  async withdrawals(query: Query<"get_withdrawals"> = {}): Promise<wire.WithdrawalInfo[]> {
    return (await this.#query("get_withdrawals", query)).withdrawals;
  }

  async approvals(query: Query<"get_approvals"> = {}): Promise<wire.ApprovalInfo[]> {
    return (await this.#query("get_approvals", query)).approvals;
  }

  async appSessions(query: Query<"get_app_sessions"> = {}): Promise<wire.AppSessionInfo[]> {
    return (await this.#query("get_app_sessions", query)).app_sessions;
  }

  async appDefinition(appSessionId: wire.FixedBytes): Promise<wire.AppDefinition> {
    return this.#query("get_app_definition", { appSessionId });
  }

  /** The short name by which others can pay the wallet. */
  async userTag(): Promise<string> {
    return (await this.read("get_user_tag", {})).tag;
  }

  #query<M extends Method>(method: M, query: Query<M>): Promise<Result<M>> {
    return this.read(method, fromQuery(method, query));
  }
}

/** It goes over HTTP, since a socket has one login and may serve several wallets. */
export async function askWithToken<M extends Method>(link: Link, token: string, method: M, params: Params<M>): Promise<Result<M>> {
  link.patience.checkOpen();
  await link.features.check(method, params);
  return (await post(`${link.origin}/rpc`, token, method, canonical(params), link.patience.signal)) as Result<M>;
}

export async function subscribeWithToken(channel: Channel, token: string): Promise<unknown> {
  await channel.call("auth_verify", canonical({ jwt: token }));
  return channel.call("subscribe_events", "{}");
}

export class TokenReader extends Reader {
  readonly #token: string;

  /** @internal */
  constructor(link: Link, wallet: wire.Address, token: string) {
    super(link, wallet);
    this.#token = token;
  }

  protected ask<M extends Method>(method: M, params: Params<M>): Promise<Result<M>> {
    return askWithToken(this.link, this.#token, method, params);
  }

  protected subscribe(channel: Channel): Promise<unknown> {
    return subscribeWithToken(channel, this.#token);
  }
}
