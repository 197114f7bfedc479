import { InDoubt, Refusal, UnexpectedAnswer, Unreachable, Unsettled } from "./errors.js";
import { Features } from "./features.js";
import { originOf, post, wasNeverSent } from "./http.js";
import { canonical } from "./json.js";
import { DEFAULT_PATIENCE_MS, Patience, isTransient, under } from "./retry.js";
import { invitation, type InvitationTerms } from "./terms.js";
import { Turns } from "./turns.js";
import { address, amount, fromQuery, only, paramsOf, text } from "./values.js";
import type { Method, Params, Query, Result } from "./values.js";
import type * as wire from "./wire.js";

/** The operator's client, for the admin listener. Bookings and reads are retried. */
export class Admin {
  readonly #url: string;
  readonly #token: string;
  readonly #patience: Patience;
  /** The references of bookings that got no answer. A booking has no timestamp, so such a try never goes stale. */
  readonly #unanswered = new Set<string>();
  readonly #turns = new Turns();
  readonly #features = new Features(() => post(this.#url, this.#token, "rpc.discover", "{}"));

  /** `url` is like `http://127.0.0.1:8001`. */
  constructor(url: string, token: string, options: { patienceMs?: number } = {}) {
    const { patienceMs = DEFAULT_PATIENCE_MS } = only(options, ["patienceMs"], "Admin");
    [this.#url, this.#token] = [originOf(url), text(token, "the token").trim()];
    // Otherwise fetch would quote it in an error.
    if (!/^[ -~]+$/.test(this.#token)) throw new TypeError("the token has a character that no header can hold");
    this.#patience = new Patience(patienceMs, new AbortController().signal);
  }

  /** Books a deposit. The same `reference` again books nothing more. */
  credit(wallet: string, sum: string, asset: string, options: { reference: string }): Promise<wire.Transaction> {
    return this.#book("admin_credit", wallet, sum, asset, options);
  }

  /** Books a withdrawal. The same `reference` again books nothing more. */
  debit(wallet: string, sum: string, asset: string, options: { reference: string }): Promise<wire.Transaction> {
    return this.#book("admin_debit", wallet, sum, asset, options);
  }

  /** Its balances, live keys and pending holds. */
  async wallet(wallet: string): Promise<wire.WalletOverview> {
    return this.#repeat("admin_get_wallet", { wallet: address(wallet, "the wallet") });
  }

  /** One page, of one wallet's or of everyone's. */
  async listPayments(query: Query<"admin_get_payments"> = {}): Promise<wire.Payment[]> {
    return (await this.#repeat("admin_get_payments", fromQuery("admin_get_payments", query))).payments;
  }

  /** Ends one key or, given "all", all of the wallet's keys and plain logins. */
  async revoke(wallet: string, key: wire.Address | "all"): Promise<wire.Address[]> {
    const session_key = key === "all" ? undefined : address(key, 'the key, unless it is "all",');
    return (await this.call("admin_revoke", { wallet: address(wallet, "the wallet"), session_key })).revoked;
  }

  async invite(terms: InvitationTerms): Promise<string> {
    return (await this.call("admin_invite", invitation(terms, Date.now()))).invitation;
  }

  async releaseHold(id: number): Promise<wire.HoldInfo> {
    return (await this.call("admin_release_hold", { hold_id: id })).hold;
  }

  /** Pays the pot out as it stands. */
  async closeAppSession(id: wire.FixedBytes): Promise<wire.AppState> {
    return this.call("admin_close_app_session", { app_session_id: id });
  }

  /** Has the chain read again. Gives the block at which that begins, which may be earlier. */
  async rescan(fromBlock: number): Promise<number> {
    return (await this.call("admin_rescan", { from_block: fromBlock })).from_block;
  }

  /** Any admin method, once, with its params as they are on the wire. */
  async call<M extends Method>(method: M, params: Params<M>): Promise<Result<M>> {
    const written = canonical(paramsOf(method, params));
    await this.#features.check(method, params);
    return (await post(this.#url, this.#token, method, written)) as Result<M>;
  }

  #repeat<M extends Method>(method: M, params: Params<M>): Promise<Result<M>> {
    return this.#patience.persist(() => this.call(method, params));
  }

  async #book(method: "admin_credit" | "admin_debit", wallet: string, sum: string, asset: string, options?: { reference: string }) {
    const reference = text(options && only(options, ["reference"], "a booking").reference, "reference");
    const params = { wallet: address(wallet, "the wallet"), amount: amount(sum), asset, reference };
    const booking = this.#patience.persist(() => this.#turns.take(reference, () => this.#tryBooking(method, params)));
    return (await under(reference, params, booking)).transaction;
  }

  async #tryBooking(method: "admin_credit" | "admin_debit", params: Params<"admin_credit">): Promise<wire.Booked> {
    const { reference } = params;
    try {
      const booked = await this.call(method, params);
      this.#unanswered.delete(reference);
      return booked;
    } catch (error) {
      if (error instanceof UnexpectedAnswer || (error instanceof Unreachable && !wasNeverSent(error))) this.#unanswered.add(reference);
      if (!(error instanceof Refusal)) throw error;
      if (error.reason === "reference_conflict") this.#unanswered.delete(reference);
      if (!this.#unanswered.has(reference)) throw error;
      // Only a passing fault is worth another try, since waiting settles nothing.
      throw isTransient(error) ? new Unsettled(error) : new InDoubt(reference, params, new Unsettled(error));
    }
  }
}
