// Whatever signs for the owner: a browser wallet, or the throw-away wallet of `serve --dev`.

import { brokerUrl, randomHex } from "./broker.js";

/**
 * @typedef {{ address: string, sign: (typedData: object) => Promise<string>, chain?: ReturnType<typeof chainAccess>,
 *   onAccountChange?: (listener: () => void, signal: AbortSignal) => void }} Signer
 * @typedef {(event: string, listener: (accounts: string[]) => void) => void} Listen
 * @typedef {{ request: (call: { method: string, params?: unknown[] }) => Promise<any>,
 *   on?: Listen, removeListener?: Listen }} Provider
 * @typedef {{ name: string, provider: Provider }} Wallet
 */

const DEV_SECRET_ITEM = "valetkey-dev-secret";
const RECEIPT_LIMIT_MS = 2000;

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
    chain: chainAccess(provider, address),
    onAccountChange(listener, signal) {
      /** @param {string[]} accounts */
      const compare = ([current]) => current?.toLowerCase() !== address.toLowerCase() && listener();
      provider.on?.("accountsChanged", compare);
      signal.addEventListener("abort", () => provider.removeListener?.("accountsChanged", compare));
    },
  };
}

/**
 * @param {Provider} provider
 * @param {string} from
 */
function chainAccess(provider, from) {
  /** @type {(method: string, ...params: unknown[]) => Promise<any>} */
  const ask = (method, ...params) => provider.request({ method, params });
  /** @param {number} id */
  const hex = (id) => `0x${id.toString(16)}`;
  /** @param {number} id */
  const isOn = async (id) => Number(await ask("eth_chainId")) === id;

  /** @param {number} id */
  async function switchTo(id) {
    if (await isOn(id)) return;
    await ask("wallet_switchEthereumChain", { chainId: hex(id) });
    if (!(await isOn(id))) throw new Error(`Switch your wallet to chain ${id}.`);
  }

  return {
    isOn,
    switchTo,
    /** @param {string} address */
    hasCode: async (address) => (await ask("eth_getCode", address, "latest")) !== "0x",
    /** @type {(to: string, data: string) => Promise<string>} */
    read: (to, data) => ask("eth_call", { from, to, data }, "latest"),
    /** @type {(id: number, to: string, data: string) => Promise<string>} */
    async send(id, to, data) {
      await switchTo(id);
      return ask("eth_sendTransaction", { from, to, data, chainId: hex(id) });
    },
    /**
     * Says no if it cannot tell soon: a locked wallet may never answer.
     * @param {string} hash
     */
    async hasReverted(hash) {
      const silence = new Promise((resolve) => setTimeout(resolve, RECEIPT_LIMIT_MS));
      const receipt = await Promise.race([ask("eth_getTransactionReceipt", hash).catch(() => null), silence]);
      return Boolean(receipt) && Number(receipt.status) === 0;
    },
  };
}

/**
 * Asks the wallet nothing after a log-out, and does not wait for a prompt that was still open then.
 * @template Answer
 * @param {AbortSignal} end
 * @param {() => Promise<Answer>} prompt
 * @returns {Promise<Answer>}
 */
export function whileLoggedIn(end, prompt) {
  return new Promise((resolve, reject) => {
    const giveUp = () => reject(new Error("You logged out before your wallet answered."));
    if (end.aborted) return giveUp();
    end.addEventListener("abort", giveUp);
    prompt().then(resolve, reject).finally(() => end.removeEventListener("abort", giveUp));
  });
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
