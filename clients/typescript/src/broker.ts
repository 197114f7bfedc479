import { Agent, type AgentOptions } from "./agent.js";
import { tryOf } from "./doubts.js";
import { originOf } from "./http.js";
import { Link } from "./link.js";
import { TokenReader, type Reader } from "./reader.js";
import { checkRelayed } from "./relaying.js";
import { DEFAULT_PATIENCE_MS } from "./retry.js";
import { Key, withProof, type SignedCall, type Signer } from "./signing.js";
import { address, attempt, only, text, type Method, type Result } from "./values.js";
import type * as wire from "./wire.js";

export interface ConnectOptions {
  /** For how long a call is retried. 90 seconds by default; 0 means never. */
  patienceMs?: number;
  /** For a broker with `require_login`: who signs in each time that a socket is opened. */
  login?: AgentOptions & { signer: Signer };
  /** In place of `login`: the token of an earlier grant or login. Not in a browser. */
  token?: string;
}

/** Connects to a URL such as `http://127.0.0.1:8000`. It fails at once if no broker is there. */
export async function connect(url: string, options: ConnectOptions = {}): Promise<Broker> {
  const { patienceMs = DEFAULT_PATIENCE_MS, login, token } = only(options, ["patienceMs", "login", "token"], "connect");
  if (token !== undefined && (login || !/^[\w.-]+$/.test(token))) throw new TypeError("give a token as the broker made it, or a login");
  const wallet = login && only(login, ["signer", "wallet"], "login").wallet;
  const credentials = login && { key: new Key(login.signer), wallet: wallet === undefined ? undefined : address(wallet, "wallet") };
  const link = new Link(originOf(url), patienceMs, credentials, token);
  await link.shared();
  return new Broker(link);
}

/** One connection, which its agents share. When it is lost, the next call opens another. */
export class Broker {
  readonly #link: Link;

  /** @internal */
  constructor(link: Link) {
    this.#link = link;
  }

  /** The address that proofs are bound to. */
  get address(): wire.Address {
    return this.#link.address;
  }

  /** Acts with `signer`: a wallet, or one of the session keys of `options.wallet`. */
  agent(signer: Signer, options: AgentOptions = {}): Agent {
    return new Agent(this.#link, signer, options);
  }

  /** Reads with the token of an earlier grant or login. */
  async resume(token: string): Promise<Reader> {
    const session = await this.#link.ask("auth_verify", { jwt: text(token, "the token") });
    return new TokenReader(this.#link, session.address, token);
  }

  async assets(): Promise<wire.AssetInfo[]> {
    return (await this.#link.ask("get_assets", {})).assets;
  }

  /** Where to deposit, and whether the broker is reading the chain. */
  async chain(): Promise<wire.ChainInfo> {
    return this.#link.ask("get_chain", {});
  }

  /**
   * Sends a signed call, once. It may be a stranger's. Under an `attempt` of your own, which replaces any that the call
   * has, a payment's result says whether you were the `first` to send it.
   */
  async submit<M extends Method>(call: SignedCall<M>, options: { attempt?: string } = {}): Promise<Result<M>> {
    checkRelayed(call);
    const own = only(options, ["attempt"], "submit").attempt;
    const written = withProof(call, own === undefined ? undefined : attempt(own));
    await this.#link.features.check(call.method, JSON.parse(call.params));
    return (await this.#link.submit(call.method, written, tryOf(call, own))) as Result<M>;
  }

  /** Ends its streams, and fails the calls that are still out. */
  close(): Promise<void> {
    this.#link.close();
    return Promise.resolve();
  }
}
