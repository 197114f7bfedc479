// Keeps the page of a logged-in owner in step with the broker.

import { attentionPanel } from "./attention.js";
import { call, grantKey, isRefusal, signedCall, subscribe } from "./broker.js";
import { attempt, byId, copyable, element, keepRows, notify, plural, setText, visible } from "./dom.js";
import { grantForm } from "./grant.js";
import { keyStore } from "./key-store.js";
import { keyTable } from "./key-table.js";
import { holdsTable, withdrawalsTable } from "./lists.js";
import { paymentsPanel } from "./payments.js";
import { isLive, nameOf } from "./terms.js";
import { vaultPanel } from "./vault.js";

/** @import { Amount, Key, Session } from "./broker.js" */

// Not every change has an event, so the page polls even while it is subscribed.
const POLL_MS = 3000;
const LEAST_PAUSE_MS = 250;
const LOGIN_ENDED = ["session_expired", "session_revoked", "invalid_token", "unauthenticated"];
const DONE = { pause: "Paused", resume: "Resumed", revoke: "Revoked" };

/** @param {Session} session */
export async function openDashboard(session) {
  const { signer, address, token, confirmations, end } = session;
  const store = keyStore(token);
  let subscribed = false;
  let stale = false;
  let wake = () => {};

  function refreshSoon() {
    stale = true;
    wake();
  }

  function rereadKeys() {
    store.doubt();
    refreshSoon();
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
    notify(`Revoked “${nameOf(key)}”${key.parent ? ", but not its parent" : ""}.`);
    rereadKeys();
  }

  /** @type {(verb: keyof DONE, keys?: Key[]) => Promise<void>} With no keys, all of them. */
  async function change(verb, keys) {
    const choice = keys ? { session_keys: keys.map((key) => key.session_key) } : { all: true };
    const { session_keys } = await signedCall(session, `${verb}_session_keys`, choice);
    notify(`${DONE[verb]} ${plural(session_keys.length, "key")}.`);
    rereadKeys();
  }

  const form = grantForm(session, async (policy, confirm) => {
    form.update(await store.fresh());
    confirm();
    await grantKey(signer, policy);
    notify(`Granted a key to “${visible(policy.application)}”.`);
    rereadKeys();
  });
  const showKeys = keyTable(session, { change, revoke, renew: form.fillIn });
  const panels = [
    attentionPanel(session, { renew: form.fillIn, onChange: refreshSoon }),
    balancesList(session),
    paymentsPanel(session),
    holdsTable(session),
    ...(confirmations === undefined ? [] : [vaultPanel({ ...session, confirmations }, refreshSoon), withdrawalsTable(session)]),
  ];

  async function refresh() {
    const keys = await store.current();
    if (end.signal.aborted) return;
    showKeys(keys);
    form.update(keys);
    byId("pause-all").hidden = !keys.some(isLive);
    await Promise.all(panels.map((refreshPanel) => refreshPanel(keys)));
    showLink(subscribed ? "live" : "polling");
  }

  // One read at a time, so that an old answer never covers a newer one and a busy bot cannot flood the page.
  async function follow() {
    while (!end.signal.aborted) {
      stale = false;
      await refresh().catch((error) => {
        if (end.signal.aborted) return;
        if (isRefusal(error, ...LOGIN_ENDED)) logOut("Your login has ended. Log in again.");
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
  byId("address").replaceChildren(copyable(address));
  byId("withdrawals-section").hidden = confirmations === undefined;
  byId("log-out").onclick = () => logOut("Logged out.");
  byId("pause-all").onclick = () => attempt(byId("pause-all"), () => change("pause"));
  signer.onAccountChange?.(() => logOut("The wallet changed its account. Log in again."), end.signal);
  showLoggedIn(true);
  subscribe(token, end.signal, (isSubscribed, event) => {
    subscribed = isSubscribed;
    if (!event) store.doubt();
    if (event?.type === "session_key" && event.session_key) store.note(event.session_key);
    refreshSoon();
  });
  follow();
}

/** @param {Session} session */
function balancesList({ token, end }) {
  const showRows = keepRows(byId("balances"));
  /** @param {Amount} balance */
  const row = ({ amount, asset }) => element("li", { class: "card" }, element("strong", {}, amount), ` ${asset}`);
  return async () => {
    /** @type {{ ledger_balances: Amount[] }} */
    const { ledger_balances } = await call("get_ledger_balances", {}, token);
    if (!end.signal.aborted) showRows(ledger_balances.map((it) => [`${it.amount} ${it.asset}`, () => row(it)]));
  };
}

/** @param {boolean} loggedIn */
function showLoggedIn(loggedIn) {
  byId("welcome").hidden = loggedIn;
  byId("dashboard").hidden = byId("account").hidden = byId("sections").hidden = !loggedIn;
  if (loggedIn) byId("attention-title").focus({ preventScroll: true });
}

/** @param {"live" | "polling" | "offline"} state */
function showLink(state) {
  byId("link").dataset.state = state;
  setText(byId("link"), state);
}
