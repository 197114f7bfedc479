// A dApp's session key. A script in the page can sign with it, but none can read it.

import type { Hex } from "viem";
import { bytesToHex, concatHex, getAddress, hashTypedData, hexToBytes, keccak256, sliceHex } from "viem/utils";

import type { TypedData } from "./signing.js";
import { text } from "./values.js";
import type { Address, Signature } from "./wire.js";

export interface BrowserKey {
  readonly address: Address;
  /** False if the browser could not store it. It then lasts only for this page. */
  readonly isStored: boolean;
  readonly ed25519PublicKey: Hex;
  signTypedData(data: TypedData): Promise<Signature>;
  signMessage(data: { message: string }): Promise<Signature>;
  /** Deletes it, so that its name gives a new key. That is needed after a revocation, which is for good. */
  forget(): Promise<void>;
}

/** `id` tells it from a later key of the same name. */
type StoredPair = CryptoKeyPair & { id: string };

const DATABASE = "valetkey";
const STORE = "keys";
const ED25519_TAG = "0x01";

const ofThisPage = new Map<string, Promise<BrowserKey>>();

/** The Ed25519 key that this site has under `name` in this browser. It is made at the first call. */
export async function browserKey(name: string): Promise<BrowserKey> {
  const key = ofThisPage.get(text(name, "the key's name")) ?? load(name);
  ofThisPage.set(name, key);
  return key;
}

async function load(name: string): Promise<BrowserKey> {
  const fresh = await generate();
  const stored = await keepFirst(name, { ...fresh, id: crypto.randomUUID() }).catch(() => undefined);
  if (!stored) console.warn(`valetkey: this browser cannot store the key ${JSON.stringify(name)}, so it lasts only for this page`);
  const { publicKey, privateKey } = stored ?? fresh;
  const ed25519PublicKey = bytesToHex(new Uint8Array(await crypto.subtle.exportKey("raw", publicKey)));
  const sign = async (bytes: Uint8Array) => bytesToHex(new Uint8Array(await crypto.subtle.sign("Ed25519", privateKey, Uint8Array.from(bytes))));
  let isForgotten = false;
  return {
    address: getAddress(sliceHex(keccak256(concatHex([ED25519_TAG, ed25519PublicKey])), -20)),
    isStored: stored !== undefined,
    ed25519PublicKey,
    signTypedData: async (data) => concatHex([ED25519_TAG, ed25519PublicKey, await sign(hexToBytes(hashTypedData(data)))]),
    signMessage: ({ message }) => sign(new TextEncoder().encode(message)),
    async forget() {
      if (stored) await deleteIfKept(name, stored);
      if (!isForgotten) ofThisPage.delete(name);
      isForgotten = true;
    },
  };
}

async function generate(): Promise<CryptoKeyPair> {
  try {
    return await crypto.subtle.generateKey("Ed25519", false, ["sign", "verify"]);
  } catch (cause) {
    throw new Error("browserKey needs a page on https or localhost, in a browser whose WebCrypto has Ed25519", { cause });
  }
}

/** Of two tabs that race, both get the key of the first. It is read back, since only that shows that it was kept. */
async function keepFirst(name: string, fresh: StoredPair): Promise<StoredPair | undefined> {
  await transact((keys) => {
    const counting = keys.count(name);
    counting.onsuccess = () => counting.result === 0 && keys.add(fresh, name);
    return counting;
  });
  const found = (await transact((keys) => keys.get(name))) as StoredPair | null | undefined;
  return found?.privateKey instanceof CryptoKey ? found : undefined;
}

/** Another tab may have put a new key in its place, and had that granted. */
function deleteIfKept(name: string, { id }: StoredPair): Promise<unknown> {
  return transact((keys) => {
    const reading = keys.get(name);
    reading.onsuccess = () => (reading.result as StoredPair | undefined)?.id === id && keys.delete(name);
    return reading;
  });
}

/** Gives the request's result, once its transaction is on disk. */
function transact(begin: (keys: IDBObjectStore) => IDBRequest): Promise<unknown> {
  return new Promise<IDBDatabase>((resolve, reject) => {
    const opening = indexedDB.open(DATABASE, 1);
    opening.onupgradeneeded = () => opening.result.createObjectStore(STORE);
    opening.onsuccess = () => {
      resolve(opening.result);
    };
    opening.onerror = () => {
      reject(new Error("IndexedDB does not open", { cause: opening.error }));
    };
  }).then((database) => complete(database, begin).finally(database.close.bind(database)));
}

function complete(database: IDBDatabase, begin: (keys: IDBObjectStore) => IDBRequest): Promise<unknown> {
  return new Promise((resolve, reject) => {
    const transaction = database.transaction(STORE, "readwrite", { durability: "strict" });
    const request = begin(transaction.objectStore(STORE));
    transaction.oncomplete = () => {
      resolve(request.result);
    };
    transaction.onabort = () => {
      reject(new Error("IndexedDB has not made the change", { cause: transaction.error }));
    };
  });
}
