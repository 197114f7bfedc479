// Logs the owner in.

import { brokerUrl, call, isRefusal, signedCall } from "./broker.js";
import { openDashboard } from "./dashboard.js";
import { attempt, byId, element, inputById, messageOf, notify, visible, whileNotifying } from "./dom.js";
import { connectDevWallet, connectWallet, discoverWallets, whileLoggedIn } from "./wallet.js";

/**
 * @import { Owner } from "./broker.js"
 * @import { Signer } from "./wallet.js"
 * @typedef {{ dev: boolean, broker_address: string, chain_id?: number, confirmations?: string }} Config
 */

const WAITING = "Waiting for your wallet to sign…";

/**
 * A contract wallet's signature holds only on the chain that it was made for. A key's holds anywhere, so the wallet is
 * asked to switch only after a refusal.
 * @type {(owner: Owner, chainId: number | undefined, method: string, terms?: object) => Promise<any>}
 */
async function signOnRightChain(owner, chainId, method, terms) {
  try {
    return await signedCall(owner, method, terms);
  } catch (error) {
    const { chain } = owner.signer;
    if (!isRefusal(error, "invalid_signature") || !chain) throw error;
    if (chainId === undefined) throw new Error("The signature is not this address's. A contract wallet needs a broker with a chain.");
    if (await chain.isOn(chainId)) throw error;
    await chain.switchTo(chainId);
    return signedCall(owner, method, terms);
  }
}

/** @type {(wallet: Signer, config: Config, invitation?: string) => Promise<void>} */
async function logIn(wallet, config, invitation) {
  const end = new AbortController();
  /** @type {Signer} */
  const signer = { ...wallet, sign: (typedData) => whileNotifying(WAITING, () => whileLoggedIn(end.signal, () => wallet.sign(typedData))) };
  const owner = { signer, broker: config.broker_address };
  /** @type {{ assets: { symbol: string }[] }} */
  const { assets } = await call("get_assets");
  if (invitation) await signOnRightChain(owner, config.chain_id, "register", { invitation });
  let login;
  try {
    login = await signOnRightChain(owner, config.chain_id, "auth_login");
  } catch (error) {
    if (isRefusal(error, "not_invited")) return askForInvitation(wallet, config);
    throw error;
  }
  byId("invitation").hidden = true;
  await openDashboard({
    ...owner,
    address: login.address,
    token: login.jwt_token,
    assets: [...new Set(assets.map((asset) => asset.symbol))],
    confirmations: config.confirmations,
    end,
  });
}

/** @type {(wallet: Signer, config: Config) => void} */
function askForInvitation(wallet, config) {
  const [form, code] = [byId("invitation"), inputById("invitation-code")];
  form.hidden = false;
  code.value = "";
  code.focus();
  form.onsubmit = (event) => {
    event.preventDefault();
    attempt(byId("welcome"), async () => {
      if (!code.value.trim()) throw new Error("Enter the code that you were given.");
      await logIn(wallet, config, code.value.trim());
    });
  };
}

async function offerWallets() {
  /** @type {Config} */
  const config = await (await fetch(brokerUrl("console/config"))).json();
  /** @param {() => Promise<Signer>} connect */
  const logInWith = (connect) => () => attempt(byId("welcome"), async () => logIn(await connect(), config));
  byId("dev").hidden = !config.dev;
  byId("dev-wallet").onclick = logInWith(connectDevWallet);
  discoverWallets((wallets) => {
    const buttons = wallets.map(({ name, provider }) => {
      const button = element("button", { type: "button", class: "primary" }, `Log in with ${visible(name)}`);
      button.onclick = logInWith(() => connectWallet(provider));
      return button;
    });
    byId("wallets").replaceChildren(...buttons);
    byId("no-wallet").hidden = true;
  });
}

offerWallets().catch((error) => notify(`The broker did not answer: ${messageOf(error)}`, true));
