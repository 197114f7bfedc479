// Whatever signs for the owner: a browser wallet, or the throw-away wallet of `serve --dev`.

import { brokerUrl, randomHex, sleep } from "./broker.js";

/**
 * @typedef {{ address: string, sign: (typedData: object) => Promise<string>, chain?: ChainAccess,
 *   onAccountChange?: (listener: () => void) => void }} Signer
 * @typedef {ReturnType<typeof chainAccess>} ChainAccess
 * @typedef {(event: string, listener: (accounts: string[]) => void) => void} Listen
 * @typedef {{ request: (call: { method: string, params?: unknown[] }) => Promise<any>,
 *   on?: Listen }} Provider
 * @typedef {{ name: string, provider: Provider }} Wallet
 */

const DEV_SECRET_ITEM = "valetkey-dev-secret";
const QUERY_LIMIT_MS = 5000;
const UNKNOWN_CHAIN = 4902;

/** @param {number} number */
export const hex = (number) => `0x${number.toString(16)}`;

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
    onAccountChange: (listener) => provider.on?.("accountsChanged", ([current]) => current?.toLowerCase() !== address.toLowerCase() && listener()),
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
  const isOn = async (id) => Number(await ask("eth_chainId")) === id;

  /** @param {number} id */
  async function switchTo(id) {
    if (await isOn(id)) return;
    await ask("wallet_switchEthereumChain", { chainId: hex(id) }).catch((error) => {
      const isUnknown = [error?.code, error?.data?.originalError?.code].includes(UNKNOWN_CHAIN);
      throw isUnknown ? new Error(`Your wallet does not know chain ${id}. Add that network to it, and try again.`) : error;
    });
    if (!(await isOn(id))) throw new Error(`Switch your wallet to chain ${id}.`);
  }

  return {
    from,
    switchTo,
    /**
     * Asks the wallet's node. It fails if no answer comes soon, since a locked wallet may never give one.
     * @type {(method: string, ...params: unknown[]) => Promise<any>}
     */
    query: (method, ...params) =>
      Promise.race([ask(method, ...params), sleep(QUERY_LIMIT_MS).then(() => Promise.reject(new Error("Your wallet did not answer.")))]),
    /** @type {(id: number, to: string, data: string) => Promise<string>} */
    async send(id, to, data) {
      await switchTo(id);
      return ask("eth_sendTransaction", { from, to, data, chainId: hex(id) });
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
