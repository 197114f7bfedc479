// Whatever signs for the owner: a browser wallet, or the throw-away wallet of `serve --dev`.

import { brokerUrl, randomHex } from "./broker.js";

/**
 * @typedef {{ address: string, sign: (typedData: object) => Promise<string>,
 *   onAccountChange?: (listener: () => void, signal: AbortSignal) => void }} Signer
 * @typedef {(event: string, listener: (accounts: string[]) => void) => void} Listen
 * @typedef {{ request: (call: { method: string, params?: unknown[] }) => Promise<any>,
 *   on?: Listen, removeListener?: Listen }} Provider
 * @typedef {{ name: string, provider: Provider }} Wallet
 */

const DEV_SECRET_ITEM = "valetkey-dev-secret";

/**
 * Reports the wallets that announce themselves by EIP-6963, or else `window.ethereum`. Some announce late.
 * @param {(wallets: Wallet[]) => void} onFound
 */
export function discoverWallets(onFound) {
  /** @type {Map<string, Wallet>} */
  const announced = new Map();
  addEventListener("eip6963:announceProvider", (event) => {
    const { info, provider } = /** @type {CustomEvent} */ (event).detail;
    if (announced.has(info.uuid)) return;
    announced.set(info.uuid, { name: String(info.name), provider });
    onFound([...announced.values()]);
  });
  dispatchEvent(new Event("eip6963:requestProvider"));
  const provider = Reflect.get(window, "ethereum");
  if (announced.size === 0 && provider) onFound([{ name: "your browser wallet", provider }]);
}

/**
 * @param {Provider} provider
 * @returns {Promise<Signer>}
 */
export async function connectWallet(provider) {
  const [address] = await provider.request({ method: "eth_requestAccounts" });
  if (!address) throw new Error("The wallet shared no account.");
  return {
    address,
    sign: (typedData) => provider.request({ method: "eth_signTypedData_v4", params: [address, JSON.stringify(typedData)] }),
    onAccountChange(listener, signal) {
      /** @param {string[]} accounts */
      const compare = ([current]) => current?.toLowerCase() !== address.toLowerCase() && listener();
      provider.on?.("accountsChanged", compare);
      signal.addEventListener("abort", () => provider.removeListener?.("accountsChanged", compare));
    },
  };
}

/** @returns {Promise<Signer>} */
export async function connectDevWallet() {
  const secret = localStorage.getItem(DEV_SECRET_ITEM) ?? `0x${randomHex(32)}`;
  localStorage.setItem(DEV_SECRET_ITEM, secret);
  /** @param {object} [typedData] */
  async function ask(typedData) {
    const response = await fetch(brokerUrl("console/dev-wallet"), {
      method: "POST",
      headers: { "Content-Type": "application/json" },
      body: JSON.stringify({ secret, typed_data: typedData }),
    });
    if (!response.ok) throw new Error(`The throw-away wallet failed: ${await response.text()}`);
    return response.json();
  }
  return { address: (await ask()).address, sign: async (typedData) => (await ask(typedData)).signature };
}
