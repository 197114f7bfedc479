// Logs the owner in, and keeps the page in step with the broker.

import { Refusal, brokerUrl, call, grantKey, readKeys, readWallet, signedCall, subscribe } from "./broker.js";
import { attempt, byId, element, messageOf, notify, setText, shorten, visible, whileNotifying } from "./dom.js";
import { grantForm } from "./grant.js";
import { showKeys } from "./keys.js";
import { vaultPanel } from "./vault.js";
import { connectDevWallet, connectWallet, discoverWallets } from "./wallet.js";

/**
 * @import { Amount, Key, Owner, Transaction } from "./broker.js"
 * @import { Signer } from "./wallet.js"
 * @typedef {Owner & { address: string, token: string, assets: string[], confirmations?: string,
 *   end: AbortController }} Session  It has `confirmations` if the broker has a vault.
 */

// Windows roll and keys expire with no event, so the page polls even while it is subscribed.
const POLL_MS = 3000;
const LEAST_PAUSE_MS = 250;
const WAITING = "Waiting for your wallet to sign…";
const LOGIN_ENDED = ["session_expired", "session_revoked", "invalid_token", "unauthenticated"];

/**
 * @param {Signer} wallet
 * @param {{ broker_address: string, confirmations?: string }} config
 */
async function logIn(wallet, { broker_address: broker, confirmations }) {
  /** @type {Signer} */
  const signer = { ...wallet, sign: (typedData) => whileNotifying(WAITING, () => wallet.sign(typedData)) };
  /** @type {{ assets: { symbol: string }[] }} */
  const { assets } = await call("get_assets");
  const { address, jwt_token: token } = await signedCall({ signer, broker }, "auth_login");
  const symbols = [...new Set(assets.map((asset) => asset.symbol))];
  await openDashboard({ signer, broker, address, token, assets: symbols, confirmations, end: new AbortController() });
}

/** @param {Session} session */
async function openDashboard(session) {
  const { signer, address, token, confirmations, end } = session;
  let subscribed = false;
  let stale = false;
  let wake = () => {};

  function refreshSoon() {
    stale = true;
    wake();
  }

  /** @param {string} why */
  function logOut(why) {
    end.abort();
    showLoggedIn(false);
    notify(why);
  }

  /** @param {Key} key */
  async function revoke(key) {
    await signedCall(session, "revoke_session_key", { session_key: key.session_key });
    const application = visible(key.application);
    notify(key.parent ? `Revoked a sub-key of “${application}”, but not its parent.` : `Revoked the key of “${application}”.`);
    refreshSoon();
  }

  const updateForm = grantForm(session.assets, async (policy, confirm) => {
    updateForm(address, await readKeys(token));
    confirm();
    await grantKey(signer, policy);
    notify(`Granted a key to “${visible(policy.application)}”.`);
    refreshSoon();
  });

  const refreshVault = confirmations === undefined ? undefined : vaultPanel({ ...session, confirmations }, refreshSoon);

  async function refresh() {
    const [{ keys, balances, transactions }] = await Promise.all([readWallet(token), refreshVault?.()]);
    if (end.signal.aborted) return;
    showKeys(keys, revoke);
    updateForm(address, keys);
    showRows("balances", balances.map(balanceRow));
    showRows("transactions", transactions.map((transaction) => transactionRow(transaction, address, keys)));
    showLink(subscribed ? "live" : "polling");
  }

  // One read at a time, so that an old answer never covers a newer one and a busy bot cannot flood the page.
  async function follow() {
    while (!end.signal.aborted) {
      stale = false;
      await refresh().catch((error) => {
        if (end.signal.aborted) return;
        if (error instanceof Refusal && LOGIN_ENDED.includes(error.reason)) logOut("Your login has ended. Log in again.");
        else showLink("offline");
      });
      await new Promise((resolve) => setTimeout(resolve, LEAST_PAUSE_MS));
      if (stale) continue;
      await new Promise((resolve) => {
        wake = () => resolve(undefined);
        setTimeout(wake, POLL_MS);
      });
    }
  }

  await refresh();
  setText(byId("address"), shorten(address));
  byId("address").title = address;
  byId("log-out").onclick = () => logOut("Logged out.");
  signer.onAccountChange?.(() => logOut("The wallet changed its account. Log in again."), end.signal);
  showLoggedIn(true);
  subscribe(token, end.signal, (isSubscribed) => {
    subscribed = isSubscribed;
    refreshSoon();
  });
  follow();
}

/** @param {boolean} loggedIn */
function showLoggedIn(loggedIn) {
  byId("welcome").hidden = loggedIn;
  byId("dashboard").hidden = byId("account").hidden = !loggedIn;
  if (loggedIn) byId("balances-title").focus();
}

/** @param {"live" | "polling" | "offline"} state */
function showLink(state) {
  byId("link").dataset.state = state;
  setText(byId("link"), state);
}

/** @type {(id: string, rows: HTMLElement[]) => void} */
function showRows(id, rows) {
  if (byId(id).textContent !== rows.map((row) => row.textContent).join("")) byId(id).replaceChildren(...rows);
}

/** @param {Amount} balance */
function balanceRow({ amount, asset }) {
  return element("li", { class: "card" }, element("strong", {}, amount), ` ${asset}`);
}

/** @type {(transaction: Transaction, owner: string, keys: Key[]) => HTMLElement} */
function transactionRow({ tx_type, from_account, to_account, amount, asset, created_at, session_key, tx_hash }, owner, keys) {
  const outgoing = from_account === owner;
  const other = outgoing ? `to ${shorten(to_account)}` : `from ${shorten(from_account)}`;
  const party = tx_hash ? `in transaction ${shorten(tx_hash)}` : other;
  // A payout leaves an escrow, and was taken from the balance when it was locked there.
  const sign = outgoing ? "−" : to_account === owner ? "+" : "";
  const application = keys.find((key) => key.session_key === session_key)?.application ?? "a key";
  const payer = session_key ? [" · paid by ", element("bdi", {}, visible(application)), ` (${shorten(session_key)})`] : [];
  const time = new Date(created_at).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" });
  const sum = element("strong", sign === "+" ? { class: "incoming" } : {}, `${sign}${amount} ${asset}`);
  return element(
    "li",
    {},
    element("div", { class: "row spread" }, sum, element("time", { class: "muted", datetime: created_at }, time)),
    element("p", { class: "muted" }, `${tx_type.replace("_", " ")} ${party}`, ...payer),
  );
}

async function offerWallets() {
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
