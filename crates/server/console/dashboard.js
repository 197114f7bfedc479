// Keeps the page of a logged-in owner in step with the broker.

import { attentionPanel } from "./attention.js";
import { balancesList } from "./balances.js";
import { isRefusal, read, sleep, subscribe } from "./broker.js";
import { copyable, onPress } from "./controls.js";
import { byId, setText } from "./dom.js";
import { grantForm } from "./grant.js";
import { keyActions } from "./key-actions.js";
import { keyStore } from "./key-store.js";
import { keyTable } from "./key-table.js";
import { holdsTable, withdrawalsTable } from "./lists.js";
import { paymentsPanel } from "./payments.js";
import { statementPanel } from "./statement.js";
import { renewSubKey } from "./sub-key.js";
import { isLive } from "./terms.js";
import { vaultPanel } from "./vault.js";
import { walletLimitsPanel } from "./wallet-limits.js";

/**
 * @import { Key, Limit, Session } from "./broker.js"
 * @typedef {Session & { keys: ReturnType<typeof keyStore>, onChange: () => void }} Desk  `onChange` has the page read again.
 * @typedef {{ keys: Key[], walletLimits: Limit[] }} Snapshot
 */

// Not every change has an event, so the page polls even while it is subscribed.
const POLL_MS = 3000;
const LEAST_PAUSE_MS = 250;
const LOGIN_ENDED = ["session_expired", "session_revoked", "invalid_token", "unauthenticated"];

/** @type {(session: Session, onLoginEnded: () => void) => Promise<void>} */
export async function openDashboard(session, onLoginEnded) {
  let subscribed = false;
  let stale = false;
  let wake = () => {};

  function refreshSoon() {
    stale = true;
    wake();
  }

  /** @type {Desk} */
  const desk = { ...session, keys: keyStore(session), onChange: refreshSoon };
  // Nothing is wired until the broker has answered, so that a failure here can be followed by another login.
  await desk.keys.current();
  const hasVault = session.confirmations !== undefined;
  const form = grantForm(desk);
  const actions = { ...keyActions(desk), renew: (/** @type {Key} */ key) => (key.parent ? renewSubKey(desk, key) : form.fillIn(key)) };
  /** @type {((snapshot: Snapshot) => Promise<void> | void)[]} */
  const panels = [
    keyTable(desk, actions),
    form.update,
    attentionPanel(desk, actions.renew),
    balancesList(desk),
    walletLimitsPanel(desk),
    paymentsPanel(desk),
    holdsTable(desk),
    ...(hasVault ? [vaultPanel(desk), withdrawalsTable(desk)] : []),
  ];
  statementPanel(desk);

  async function refresh() {
    try {
      const [keys, { wallet_limits }] = await Promise.all([desk.keys.current(), read(session, "get_session_keys", { limit: 1 })]);
      byId("pause-all").hidden = !keys.some(isLive);
      await Promise.all(panels.map((refreshPanel) => refreshPanel({ keys, walletLimits: wallet_limits })));
      showLink(subscribed ? "live" : "polling");
    } catch (error) {
      if (isRefusal(error, ...LOGIN_ENDED)) onLoginEnded();
      else showLink("offline");
    }
  }

  // One read at a time, so that an old answer never covers a newer one and a busy bot cannot flood the page.
  async function follow() {
    for (;;) {
      await sleep(LEAST_PAUSE_MS);
      if (!stale) await Promise.race([sleep(POLL_MS), new Promise((resolve) => (wake = () => resolve(undefined)))]);
      stale = false;
      await refresh();
    }
  }

  await refresh();
  byId("address").replaceChildren(copyable(session.address));
  byId("withdrawals-section").hidden = !hasVault;
  onPress(byId("pause-all"), actions.pauseAll);
  byId("welcome").hidden = true;
  for (const id of ["dashboard", "account", "sections"]) byId(id).hidden = false;
  byId("attention-title").focus({ preventScroll: true });
  subscribe(session.token, (isSubscribed, event) => {
    subscribed = isSubscribed;
    if (!event) desk.keys.doubt();
    if (event?.type === "session_key" && event.session_key) desk.keys.note(event.session_key);
    refreshSoon();
  });
  follow();
}

/** @param {"live" | "polling" | "offline"} state */
function showLink(state) {
  byId("link").dataset.state = state;
  setText(byId("link"), state);
  byId("offline").hidden = state !== "offline";
}
