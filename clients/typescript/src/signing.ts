// What is signed is built here, and never taken from the broker.

import type { Hex, LocalAccount, WalletClient } from "viem";
import type { SmartAccount } from "viem/account-abstraction";

import { isStockSigning, requestDigest } from "./digest.js";
import { canonical } from "./json.js";
import type { Policy } from "./terms.js";
import { address, type Method } from "./values.js";
import type { Address, Proof, Signature } from "./wire.js";

/** An EIP-712 message, as viem takes it. */
export interface TypedData {
  domain: { name: string; version?: string; verifyingContract?: Address };
  types: Record<string, { name: string; type: string }[]>;
  primaryType: string;
  message: Record<string, unknown>;
}

/** A wallet of ethers 6, or one of its other signers that knows its address. */
export interface EthersSigner {
  readonly address: string;
  readonly provider: unknown;
  getAddress(): Promise<string>;
  signTypedData(domain: TypedData["domain"], types: TypedData["types"], message: TypedData["message"]): Promise<string>;
  signMessage(message: string): Promise<string>;
}

/** Any account of viem's, a wallet client that has one, a signer of ethers, or anything else that signs typed data for an address. */
export type Signer =
  | LocalAccount
  | SmartAccount
  | EthersSigner
  | Pick<WalletClient, "account" | "uid">
  | { address: Address; signTypedData(data: TypedData): Promise<Signature> };

/** A call with its proof. It is plain JSON, so it can be sent to others to sign too. */
export interface SignedCall<M extends Method = Method> {
  method: M;
  /** As canonical JSON, which is what is signed. */
  params: string;
  proof: Proof;
}

/** The parts of the kinds of signer that are used here. */
interface Shape {
  address?: Address;
  source?: string;
  /** Of an Ed25519 key, whose signature of a text does not name it. */
  ed25519PublicKey?: Hex;
  account?: Shape;
  sign?(data: { hash: Hex }): Promise<Signature>;
  signTypedData?: (data: TypedData) => Promise<Signature>;
  signMessage?(data: { message: string }): Promise<Signature>;
}

/** A signer of any kind, as one kind. */
export class Key {
  readonly address: Address;
  /** What the broker checks its signature of a nonce with. */
  readonly loginName: Hex;
  /** Whether it signs without asking anyone. */
  readonly isInMemory: boolean;
  readonly #signer: Shape;

  constructor(signer: Signer) {
    const shape = isEthers(signer) ? fromEthers(signer) : (signer as Shape | undefined);
    const account = shape?.account ?? shape;
    if (typeof shape?.signTypedData !== "function" || account?.address === undefined) {
      throw new TypeError("a signer is one of viem's accounts, as from privateKeyToAccount, a wallet client with an account, or a signer of ethers 6");
    }
    this.address = address(account.address, "the signer's address");
    this.loginName = account.ed25519PublicKey ?? this.address;
    this.isInMemory = account.source === "privateKey" || account.source === "hd";
    this.#signer = shape;
  }

  async sign(data: TypedData): Promise<Signature> {
    return this.#signer.signTypedData?.(data) ?? Promise.reject(new TypeError("the signer cannot sign typed data"));
  }

  /** The same, for data whose digest can be had more quickly than its signer would. */
  async signQuickly(data: TypedData, digest: () => Hex): Promise<Signature> {
    const signer = this.#signer;
    return this.isInMemory && signer.sign && isStockSigning(signer.signTypedData) ? signer.sign({ hash: digest() }) : this.sign(data);
  }

  async signText(message: string): Promise<Signature> {
    return this.#signer.signMessage?.({ message }) ?? Promise.reject(new TypeError("the signer cannot sign a message"));
  }
}

/** Its `signTypedData` has viem's name, but takes the message in three parts. A wrapper that takes one is left alone. */
function isEthers(signer: unknown): signer is EthersSigner {
  const { getAddress, provider, signTypedData } = (signer ?? {}) as Partial<Record<keyof EthersSigner, unknown>>;
  return typeof getAddress === "function" && provider !== undefined && typeof signTypedData === "function" && signTypedData.length !== 1;
}

function fromEthers(signer: EthersSigner): Shape {
  return {
    address: signer.address as Address,
    source: "signingKey" in signer ? "privateKey" : "ethers",
    signTypedData: async ({ domain, types, message }) => (await signer.signTypedData(domain, types, message)) as Signature,
    signMessage: async ({ message }) => (await signer.signMessage(message)) as Signature,
  };
}

const struct = (fields: Record<string, string>) => Object.entries(fields).map(([name, type]) => ({ name, type }));

const REQUEST_TYPES = {
  Request: struct({ wallet: "address", method: "string", params: "string", timestamp: "uint64", nonce: "string" }),
};
const POLICY_TYPES = {
  Policy: struct({
    challenge: "string",
    scope: "string",
    wallet: "address",
    session_key: "address",
    expires_at: "uint64",
    allowances: "Allowance[]",
  }),
  Allowance: struct({ asset: "string", amount: "string" }),
};

export function policyData({ address: wallet, application, ...terms }: Policy, challenge: string): TypedData {
  const message = { ...terms, challenge, wallet, expires_at: BigInt(terms.expires_at) };
  return { domain: { name: application }, types: POLICY_TYPES, primaryType: "Policy", message };
}

export function unsigned<M extends Method>(method: M, params: object, wallet: Address, nowMs: number): SignedCall<M> {
  return { method, params: canonical(params), proof: { wallet, timestamp: nowMs, nonce: randomId(), signatures: [] } };
}

/** Adds the signatures of `keys`, one after another, as each may prompt someone. */
export async function signed<M extends Method>(call: SignedCall<M>, broker: Address, keys: Key[]): Promise<SignedCall<M>> {
  const { method, params, proof } = call;
  const message = { wallet: proof.wallet, method, params, timestamp: BigInt(proof.timestamp), nonce: proof.nonce };
  const domain = { name: "valetkey", version: "1", verifyingContract: broker };
  const signatures = [...proof.signatures];
  const data = { domain, types: REQUEST_TYPES, primaryType: "Request", message };
  for (const key of keys) signatures.push(await key.signQuickly(data, () => requestDigest(broker, method, params, proof)));
  return { method, params, proof: { ...proof, signatures } };
}

/** The call's params as they are sent: the very text that was signed, with the proof in it. */
export function withProof({ params, proof }: SignedCall, attempt = proof.attempt): string {
  const members = params.trim().slice(1, -1).trim();
  return `{"proof":${JSON.stringify({ ...proof, attempt })}${members && ","}${members}}`;
}

/** `randomUUID` is missing on a page that is not served securely. */
export function randomId(): string {
  const quick = (crypto as Partial<Crypto>).randomUUID?.();
  return quick ?? crypto.getRandomValues(new BigUint64Array(2)).join("-");
}
