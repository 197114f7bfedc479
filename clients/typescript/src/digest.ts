// Hashing a request takes viem a third as long as signing it, since it works the types and the domain out each time.

import type { Hex } from "viem";
import { privateKeyToAccount } from "viem/accounts";
import { concatBytes, hexToBytes, keccak256, numberToBytes, padBytes, stringToBytes } from "viem/utils";

import type { Address, Proof } from "./wire.js";

const hash = (text: string) => keccak256(stringToBytes(text), "bytes");
const word = (address: Address) => padBytes(hexToBytes(address));

const DOMAIN_TYPE = hash("EIP712Domain(string name,string version,address verifyingContract)");
const REQUEST_TYPE = hash("Request(address wallet,string method,string params,uint64 timestamp,string nonce)");
const PREFIX = Uint8Array.of(0x19, 0x01);

let domain: { broker: Address; separator: Uint8Array } | undefined;
let stockSource: string | undefined;

/** The EIP-712 digest of a request. */
export function requestDigest(broker: Address, method: string, params: string, { wallet, timestamp, nonce }: Proof): Hex {
  if (domain?.broker !== broker) {
    domain = { broker, separator: keccak256(concatBytes([DOMAIN_TYPE, hash("valetkey"), hash("1"), word(broker)]), "bytes") };
  }
  const fields = [REQUEST_TYPE, word(wallet), hash(method), hash(params), numberToBytes(timestamp, { size: 32 }), hash(nonce)];
  return keccak256(concatBytes([PREFIX, domain.separator, keccak256(concatBytes(fields), "bytes")]));
}

/** Whether it is viem's own, which only hashes and signs. One that a caller has wrapped, to check or log, must be called. */
export function isStockSigning(signTypedData: unknown): boolean {
  stockSource ??= String(privateKeyToAccount(`0x${"1".repeat(64)}`).signTypedData);
  return String(signTypedData) === stockSource;
}
