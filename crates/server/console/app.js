// Logs the owner in and out.

import { brokerUrl, call, isRefusal } from "./broker.js";
import { attempt, onSubmit } from "./controls.js";
import { openDashboard } from "./dashboard.js";
import { byId, element, inputById, timeInWords, visible } from "./dom.js";
import { notifyFailure, notifyUnfinished, waitForWallet } from "./notices.js";
import { signCall } from "./signing.js";
import { connectDevWallet, connectWallet, discoverWallets } from "./wallet.js";

/**
 * @import { Asset, Owner } from "./broker.js"
 * @import { Signer } from "./wallet.js"
 * @typedef {{ dev: boolean, broker_address: string, chain_id?: number, confirmations?: string }} Config
 */

/**
 * A contract wallet's signature holds only on the chain that it was made for. A key's holds anywhere, so the wallet is
 * asked to switch only after a refusal.
 * @type {(owner: Owner, chainId: number | undefined, method: string, terms?: object) => Promise<any>}
 */
async function signOnRightChain(owner, chainId, method, terms) {
  const signAndSend = async () => call(method, (await signCall(owner, "the login", method, terms)).params);
  try {
    return await signAndSend();
  } catch (error) {
    const { chain } = owner.signer;
    if (!isRefusal(error, "invalid_signature") || !chain) throw error;
    if (chainId === undefined) throw new Error("The signature is not this address's. A contract wallet needs a broker with a chain.");
    if (Number(await chain.query("eth_chainId")) === chainId) throw error;
    await waitForWallet(`the switch to chain ${chainId}`, () => chain.switchTo(chainId));
    return signAndSend();
  }
}

/** @type {(signer: Signer, config: Config, invitation?: string) => Promise<void>} */
async function logIn(signer, config, invitation) {
  const owner = { signer, broker: config.broker_address };
  /** @type {{ assets: Asset[] }} */
  const { assets } = await call("get_assets");
  if (invitation) await signOnRightChain(owner, config.chain_id, "register", { invitation });
  let login;
  try {
    login = await signOnRightChain(owner, config.chain_id, "auth_login");
  } catch (error) {
    if (isRefusal(error, "not_invited")) return askForInvitation(signer, config);
    throw error;
  }
  const forgotten = `This page has forgotten its token. A copy of the token could read, but never pay, until ${timeInWords(login.expires_at)}.`;
  const session = {
    ...owner,
    address: login.address,
    token: login.jwt_token,
    assets: [...new Map(assets.map((asset) => [asset.symbol, asset])).values()],
    confirmations: config.confirmations,
  };
  await openDashboard(session, () => leave("Your login has ended. Log in again."));
  byId("log-out").onclick = () => leave(`Logged out. ${forgotten}`);
  signer.onAccountChange?.(() => leave(`The wallet changed its account, so log in again. ${forgotten}`));
}

/**
 * Loading the page anew is the one sure way to leave nothing of the wallet in it.
 * @param {string} farewell
 */
function leave(farewell) {
  byId("dashboard").hidden = true;
  history.replaceState({ farewell }, "");
  location.reload();
}

/** @type {(signer: Signer, config: Config) => void} */
function askForInvitation(signer, config) {
  const code = inputById("invitation-code");
  byId("invitation").hidden = false;
  code.value = "";
  code.focus();
  onSubmit(byId("invitation"), async () => {
    if (!code.value.trim()) throw new Error("Enter the code that you were given.");
    await logIn(signer, config, code.value.trim());
  });
}

async function offerWallets() {
  /** @type {Config} */
  const config = await (await fetch(brokerUrl("console/config"))).json();
  /** @param {() => Promise<Signer>} connect */
  const logInWith = (connect) => () => attempt(byId("welcome"), async () => logIn(await waitForWallet("the connection", connect), config));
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

if (history.state?.farewell) notifyUnfinished(history.state.farewell);
history.replaceState(null, "");
offerWallets().catch(() => notifyFailure("The broker did not answer. Load this page again in a moment."));
