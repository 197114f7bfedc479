import { acceptPayment, type Price } from "./accepting.js";
import type { Channel } from "./channel.js";
import { depositTransaction, type DepositOptions } from "./deposit.js";
import { canonical, isObject } from "./json.js";
import type { Link } from "./link.js";
import { Reader } from "./reader.js";
import { Signatory, type PaymentName } from "./signatory.js";
import { Key, policyData, randomId, signed, type SignedCall, type Signer } from "./signing.js";
import { delegation, invitation, limits, policy, renewal } from "./terms.js";
import type { Allow, GrantTerms, InvitationTerms, RenewalTerms, SubKeyTerms } from "./terms.js";
import { EXPIRY, address, amount, attempt, expiry, list, only, paramsOf, seconds, text } from "./values.js";
import type { Expiry, Method, Params, Result, SignedParams, Span } from "./values.js";
import { METHODS } from "./wire.js";
import type * as wire from "./wire.js";

export interface AgentOptions {
  /** The wallet that a session key acts for. Without it, the signer is its own wallet. */
  wallet?: string;
}

/** An address, or a wallet's tag. */
export type Payee = string | { tag: string };

/** By asset. */
export type Amounts = Readonly<Record<string, string>>;

export interface Referenced {
  /** Names the payment for good, as an order's id does. Give one to pay once across a restart of your program too. */
  reference?: string;
  /** Random by default. After `InDoubt`, give its `attempt`, so that `first` says whether your earlier try paid. */
  attempt?: string;
}

const REFERENCED = ["reference", "attempt"];

export type NewDefinition = Omit<wire.AppDefinition, "protocol" | "challenge" | "nonce"> & Partial<wire.AppDefinition>;

export interface StepOptions {
  sessionData?: string;
  /** Others who sign here. To gather signatures from afar, see `prove` and `cosign`. */
  cosigners?: readonly Signer[];
}

/** One key acting for one wallet. It signs every call, and needs no login. */
export class Agent extends Reader {
  readonly #signatory: Signatory;

  /** @internal */
  constructor(link: Link, signer: Signer, options: AgentOptions) {
    const [key, { wallet }] = [new Key(signer), only(options, ["wallet"], "agent")];
    super(link, wallet === undefined ? key.address : address(wallet, "wallet"));
    this.#signatory = new Signatory(link, key, this.wallet);
  }

  /** @internal For the plug-ins. */
  static linkOf(agent: Agent): Link {
    if (agent instanceof Agent) return agent.link;
    throw new TypeError("give an agent, as broker.agent makes it");
  }

  /** The signer's. */
  get address(): wire.Address {
    return this.#signatory.key.address;
  }

  // Paying. Each of these takes effect once, however often it has to be sent. If that stays unknown, it throws InDoubt.
  // The result's `first` is false if the payment had been made before, as by another bot.

  async transfer(to: Payee, sum: string, asset: string, options: Referenced = {}): Promise<wire.Transaction & wire.Attempted> {
    const [paid] = await this.transferMany(to, { [text(asset, "asset")]: amount(sum) }, options);
    return paid as wire.Transaction;
  }

  /** Pays several assets, all or nothing. */
  async transferMany(to: Payee, amounts: Amounts, options: Referenced = {}): Promise<(wire.Transaction & wire.Attempted)[]> {
    const name = nameOf(only(options, REFERENCED, "transfer"));
    const payee = isObject(to) ? { destination_user_tag: text(only(to, ["tag"], "a payee").tag, "tag") } : { destination: address(to, "the payee") };
    const params = { ...payee, allocations: allocations(amounts), reference: name.reference };
    return (await this.#signatory.pay("transfer", params, "transactions", name)).transactions;
  }

  /** Pays many wallets with one signature, all or nothing. Gives a transaction for each item, in their order. */
  async transferBatch(items: readonly wire.BatchItem[], options: Referenced = {}): Promise<(wire.Transaction & wire.Attempted)[]> {
    const name = nameOf(only(options, REFERENCED, "transferBatch"));
    const params = { transfers: list(items, "the items").map(batchItem), reference: name.reference };
    return (await this.#signatory.pay("transfer_batch", params, "transactions", name)).transactions;
  }

  /** Reserves a sum, of which the payee can later take up to all. To repeat it after a restart, use `expiresAt`. */
  async createHold(payee: string, sum: string, asset: string, options: Referenced & Expiry): Promise<wire.HoldInfo & wire.Attempted> {
    const name = nameOf(only(options, [...REFERENCED, ...EXPIRY], "createHold"));
    const params = { payee: address(payee, "the payee"), amount: amount(sum), asset, reference: name.reference, expires_at: expiry(options, this.link.now()) };
    return (await this.#signatory.pay("create_hold", params, "hold", name)).hold;
  }

  /** As the payee: takes `sum`, and returns the rest. */
  async settleHold(id: number, sum: string): Promise<wire.HoldInfo> {
    return (await this.#signatory.repeat("settle_hold", { hold_id: id, amount: amount(sum) })).hold;
  }

  /** As the payee: returns all of it. */
  async releaseHold(id: number): Promise<wire.HoldInfo> {
    return (await this.#signatory.repeat("release_hold", { hold_id: id })).hold;
  }

  /** Gives back part or all of a payment that the wallet has received. The payer's key gets its budget back too. */
  async refund(paymentId: number, sum: string, options: Referenced = {}): Promise<wire.Transaction & wire.Attempted> {
    const name = nameOf(only(options, REFERENCED, "refund"));
    const params = { payment_id: paymentId, amount: amount(sum), reference: name.reference };
    const [refunded] = (await this.#signatory.pay("refund", params, "transactions", name)).transactions;
    return refunded as wire.Transaction;
  }

  /**
   * As a shop: relays a customer's signed transfer or hold, if it pays this wallet `price`. It returns only if this call
   * made the payment, so each is served once. Otherwise it throws `NotAccepted`, the broker's `Refusal`, or `InDoubt`.
   */
  acceptPayment(call: unknown, price: Price & { method: "transfer" }): Promise<wire.Transaction>;
  acceptPayment(call: unknown, price: Price & { method: "create_hold" }): Promise<wire.HoldInfo>;
  acceptPayment(call: unknown, price: Price): Promise<wire.Transaction | wire.HoldInfo>;
  acceptPayment(call: unknown, price: Price): Promise<wire.Transaction | wire.HoldInfo> {
    return acceptPayment(this.link, this.wallet, call, price);
  }

  /** As the wallet: what to send on the chain for a deposit, once it is checked that the broker would credit it. */
  async depositTransaction(sum: string, asset: string, options: DepositOptions): Promise<wire.ChainTransaction> {
    if (!this.#signatory.isWallet) throw new TypeError("a deposit is credited to its sender, so the wallet itself must send it, and not a session key");
    // The broker refuses this to a session key that has not named its wallet.
    await this.balances();
    return depositTransaction(this.link, this.wallet, amount(sum), text(asset, "asset"), options);
  }

  /** Sets the sum aside. Nothing reaches the chain until someone sends the result's `transaction`, before its deadline. */
  async withdraw(to: string, sum: string, asset: string, options: Referenced = {}): Promise<wire.WithdrawalInfo & wire.Attempted> {
    const name = nameOf(only(options, REFERENCED, "withdraw"));
    const params = { to: address(to, "the recipient"), amount: amount(sum), asset, reference: name.reference };
    return (await this.#signatory.pay("withdraw", params, "withdrawal", name)).withdrawal;
  }

  // Approvals.

  /** Asks the wallet for a payment beyond the key's limits. The same request again gives the approval as it is now. */
  async requestApproval(to: string, amounts: Amounts, options: Referenced & Expiry & { note?: string } = {}): Promise<wire.ApprovalInfo & wire.Attempted> {
    const { note, expiresIn, expiresAt } = only(options, [...REFERENCED, "note", ...EXPIRY], "requestApproval");
    const name = nameOf(options);
    const expires_at = (expiresIn ?? expiresAt) === undefined ? undefined : expiry(options, this.link.now());
    const params = { destination: address(to, "the payee"), allocations: allocations(amounts), reference: name.reference, note, expires_at };
    return (await this.#signatory.pay("request_approval", params, "approval", name)).approval;
  }

  /** Pays what a key has asked for. Show the owner `approval` first: its terms are what is signed. */
  async approve(approval: wire.ApprovalInfo): Promise<wire.Approved> {
    if (!isObject(approval)) throw new TypeError("approve takes the approval itself, as approvals() gives it");
    const sums = approval.allocations.map(({ asset, amount }) => ({ asset, amount }));
    const params = { approval_id: approval.id, destination: approval.destination, allocations: sums };
    return this.#signatory.pay("approve_payment", params, "approval", { reference: approval.reference });
  }

  async deny(id: number): Promise<wire.ApprovalInfo> {
    return (await this.#signatory.repeat("deny_payment", { approval_id: id })).approval;
  }

  // Keys. These are not retried, since a late attempt could undo what the owner has done meanwhile.

  /** As the wallet: grants `key` its terms, or renews it. The result's `jwt_token` can read the wallet. */
  async grant(key: string, terms: GrantTerms): Promise<wire.Session> {
    if (!this.#signatory.isWallet) throw new TypeError("only the wallet itself can grant a key; a key can delegate");
    const asked = await this.link.onFreshTime((now) => policy(this.wallet, address(key, "the key"), terms, now));
    const request = canonical(asked);
    const { challenge_message: challenge } = (await this.link.patience.persist(() => this.link.call("auth_request", request))) as wire.Challenge;
    const signature = await this.#signatory.key.sign(policyData(asked, challenge));
    return (await this.link.call("auth_verify", canonical({ challenge, signature }))) as wire.Session;
  }

  /** Makes `subKey` a key that shares this one's limits, and gives its agent. */
  async delegate(subKey: Signer, terms: SubKeyTerms): Promise<Agent> {
    const key = new Key(subKey);
    await this.#signatory.once("delegate_session_key", await this.link.onFreshTime((now) => delegation(key.address, terms, now)), [key]);
    return new Agent(this.link, subKey, { wallet: this.wallet });
  }

  /** As the wallet, or as an ancestor that may delegate: gives a sub-key other limits or another end. What it has spent still counts. */
  async renewSubKey(key: string, terms: RenewalTerms): Promise<wire.KeyDetails> {
    const params = await this.link.onFreshTime((now) => renewal(address(key, "the key"), terms, now));
    return (await this.#signatory.once("renew_sub_key", params)).session_key;
  }

  /** As the wallet: caps what all of its keys spend together, or lifts the caps. An asset that is not listed has no cap. */
  async setWalletLimits(allow: Allow | "none"): Promise<wire.AllowanceInfo[]> {
    const params = allow === "none" ? { none: true } : { allowances: limits(allow) };
    return (await this.#signatory.once("set_wallet_limits", params)).wallet_limits;
  }

  /** Moves a grant to `newKey`, and gives its agent. It is this key's own grant, unless `key` names another. */
  async rotate(newKey: Signer, options: { key?: string; ksn?: number } = {}): Promise<Agent> {
    const { key = this.address, ksn: given } = only(options, ["key", "ksn"], "rotate");
    const [old, next] = [address(key, "key"), new Key(newKey)];
    const isOld = ({ session_key }: wire.KeyDetails) => session_key.toLowerCase() === old.toLowerCase();
    const ksn = given ?? (await this.keys()).find(isOld)?.ksn ?? 0;
    await this.#signatory.once("rotate_session_key", { session_key: old, new_session_key: next.address, ksn }, [next]);
    return new Agent(this.link, newKey, { wallet: this.wallet });
  }

  /** Ends one key for good, with the keys below it. */
  async revoke(key: string): Promise<void> {
    await this.#signatory.once("revoke_session_key", { session_key: address(key, "the key") });
  }

  /** As the wallet, or as a key that may pause. Gives the keys that it changed, as do `resume` and `revokeMany`. */
  async pause(keys: readonly string[] | "all"): Promise<wire.Address[]> {
    return (await this.#signatory.once("pause_session_keys", selection(keys))).session_keys;
  }

  async resume(keys: readonly string[] | "all"): Promise<wire.Address[]> {
    return (await this.#signatory.once("resume_session_keys", selection(keys))).session_keys;
  }

  async revokeMany(keys: readonly string[] | "all"): Promise<wire.Address[]> {
    return (await this.#signatory.once("revoke_session_keys", selection(keys))).session_keys;
  }

  // App sessions. A step is not retried: after `Unreachable`, read the session's version.

  /** By default the protocol is 0.4, and the nonce is the time. */
  async createAppSession(definition: NewDefinition, stakes: readonly wire.Share[], options: StepOptions = {}): Promise<wire.AppState> {
    const fields = ["application", "protocol", "participants", "weights", "quorum", "challenge", "nonce"];
    const { protocol = "NitroRPC/0.4", challenge = 0, nonce = this.link.now() } = only(definition, fields, "a definition");
    const params = { definition: { ...definition, protocol, challenge, nonce }, ...step(stakes, options) };
    return this.#signatory.once("create_app_session", params, cosignersOf(options));
  }

  /** `version` is the new one. With it, `intent` is "operate" by default. */
  async submitAppState(id: wire.FixedBytes, split: readonly wire.Share[], options: StepOptions & { intent?: wire.Intent; version?: number } = {}): Promise<wire.AppState> {
    const { version, intent = version === undefined ? undefined : "operate" } = options;
    const params = { app_session_id: id, intent, version, ...step(split, options, ["intent", "version"]) };
    return this.#signatory.once("submit_app_state", params, cosignersOf(options));
  }

  async closeAppSession(id: wire.FixedBytes, payout: readonly wire.Share[], options: StepOptions = {}): Promise<wire.AppState> {
    return this.#signatory.once("close_app_session", { app_session_id: id, ...step(payout, options) }, cosignersOf(options));
  }

  // Membership and logins.

  /** Gives a token for `broker.resume`, which lasts a day at most. */
  async logIn(options: { expiresIn?: Span } = {}): Promise<wire.TimedSession> {
    const { expiresIn } = only(options, ["expiresIn"], "logIn");
    return this.#signatory.repeat("auth_login", expiresIn === undefined ? {} : { ttl_secs: seconds(expiresIn, "expiresIn") });
  }

  async register(code?: string): Promise<void> {
    await this.#signatory.repeat("register", { invitation: code });
  }

  /** Gives a code with which others can register. */
  async invite(options: InvitationTerms): Promise<string> {
    return (await this.#signatory.once("create_invitation", invitation(options, this.link.now()))).invitation;
  }

  // Any method, with its params as they are on the wire.

  /** Only a read is retried. */
  async call<M extends Method>(method: M, params: SignedParams<M>, options: Pick<StepOptions, "cosigners"> = {}): Promise<Result<M>> {
    const [checked, cosigners] = [signedParams(method, params), cosignersOf(only(options, ["cosigners"], "call"))];
    return METHODS[method].needs === "read" ? this.read(method, checked) : this.#signatory.once(method, checked, cosigners);
  }

  /** Signs a call without sending it. Anyone can then `submit` it, once, while it is fresh. */
  async prove<M extends Method>(method: M, params: SignedParams<M>): Promise<SignedCall<M>> {
    return this.#signatory.prove(method, signedParams(method, params));
  }

  /** Adds this key's signature to a call that another party began. Read its `method` and `params` first. */
  async cosign<M extends Method>(call: SignedCall<M>): Promise<SignedCall<M>> {
    return signed(call, this.link.address, [this.#signatory.key]);
  }

  /** @internal */
  protected ask<M extends Method>(method: M, params: Params<M>): Promise<Result<M>> {
    return this.#signatory.ask(method, params);
  }

  /** @internal */
  protected subscribe(channel: Channel): Promise<unknown> {
    return this.#signatory.subscribe(channel);
  }
}

function nameOf({ reference = randomId(), attempt: given = randomId() }: Referenced): PaymentName {
  return { reference: text(reference, "reference"), attempt: attempt(given) };
}

function signedParams<M extends Method>(method: M, params: SignedParams<M>): Params<M> {
  return paramsOf(method, params as Params<M>, ["valid_until"]);
}

function allocations(amounts: Amounts): wire.Allocation[] {
  if (!isObject(amounts)) throw new TypeError('give the amounts by asset, as in { usdc: "7.5" }');
  return Object.entries(amounts).map(([asset, sum]) => ({ asset, amount: amount(sum) }));
}

function batchItem(item: wire.BatchItem): wire.BatchItem {
  const { destination, asset, amount: sum } = only(item, ["destination", "asset", "amount"], "an item of a batch");
  return { destination: address(destination, "a destination"), asset: text(asset, "asset"), amount: amount(sum) };
}

function selection(keys: readonly string[] | "all"): Params<"pause_session_keys"> {
  if (keys === "all") return { all: true };
  return { session_keys: list(keys, 'the keys, unless they are "all",').map((key) => address(key, "a key")) };
}

function step(shares: readonly wire.Share[], options: StepOptions, more: string[] = []) {
  const { sessionData } = only(options, ["sessionData", "cosigners", ...more], "a step of an app session");
  const share = (it: wire.Share) => ({ ...only(it, ["participant", "asset", "amount"], "a share"), amount: amount(it.amount) });
  return { allocations: shares.map(share), session_data: sessionData };
}

function cosignersOf({ cosigners = [] }: StepOptions): Key[] {
  return cosigners.map((signer) => new Key(signer));
}
