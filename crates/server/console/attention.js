// What needs the owner: payments that keys have asked for, then keys that are about to stop.

import { PAGE_ITEMS, call, signedCall } from "./broker.js";
import { button, byId, copyable, element, keepRows, notify, plural, setText, timeInWords, visible } from "./dom.js";
import { NEARLY_SPENT, inWords, isLive, limitInWords, mostUsed, nameOf, shareUsed, timeLeft } from "./terms.js";

/**
 * @import { Amount, Key, Session } from "./broker.js"
 * @typedef {{ id: number, session_key: string, application: string, destination: string, allocations: Amount[],
 *   reference: string, note?: string, expires_at: string }} Approval
 */

const SOON_MS = 24 * 3_600_000;
const SHOWN_AT_FIRST = 4;

/** @param {Key} key A sub-key is meant to be short-lived, and only its parent can give it more. */
const endsSoon = (key) => !key.parent && Date.parse(key.expires_at) - Date.now() < SOON_MS;

/** @param {Key} key */
function troubleOf(key) {
  const spent = key.allowances.filter((limit) => shareUsed(limit) >= NEARLY_SPENT);
  const troubles = spent.map((limit) => `has used ${limit.used} of ${limitInWords(limit)}`);
  return inWords.format(endsSoon(key) ? [...troubles, `expires in ${timeLeft(key.expires_at)}`] : troubles);
}

/**
 * Wires the section, and gives the function that brings it up to date.
 * @param {Session} session
 * @param {{ renew: (key: Key) => void, onChange: () => void }} actions
 */
export function attentionPanel(session, { renew, onChange }) {
  const [showApprovals, showKeys] = [keepRows(byId("approvals")), keepRows(byId("at-risk"))];
  let room = SHOWN_AT_FIRST;
  /** @type {Key[]} */
  let keys = [];

  /** @param {Approval} approval */
  function approvalRow({ id, session_key, application, destination, allocations, reference, note, expires_at }) {
    const sum = inWords.format(allocations.map(({ amount, asset }) => `${amount} ${asset}`));
    const key = keys.find((it) => it.session_key === session_key);
    /** @type {(method: string, terms: object, done: string) => () => Promise<void>} */
    const decide = (method, terms, done) => async () => {
      await signedCall(session, method, { approval_id: id, ...terms });
      notify(done);
      byId("attention-title").focus({ preventScroll: true });
      onChange();
    };
    const amounts = allocations.map(({ amount, asset }) => ({ amount, asset }));
    const approve = button("Approve", decide("approve_payment", { destination, allocations: amounts }, `Paid ${sum}.`), "primary");
    const deny = button("Deny", decide("deny_payment", {}, `Denied the payment of ${sum}.`));
    approve.setAttribute("aria-label", `Approve ${sum}`);
    deny.setAttribute("aria-label", `Deny ${sum}`);
    const asker = element("bdi", {}, key ? nameOf(key) : visible(application));
    return element(
      "li",
      { class: "approval" },
      element(
        "div",
        {},
        element("p", {}, element("strong", {}, asker, ` asks to pay ${sum}`)),
        element("p", {}, "to ", copyable(destination, destination)),
        note ? element("p", { class: "note" }, element("span", { class: "muted" }, "The bot says: "), element("bdi", {}, visible(note))) : "",
        element("p", { class: "muted" }, "Key ", copyable(session_key), " · reference ", element("bdi", {}, visible(reference)), ` · until ${timeInWords(expires_at)}`),
      ),
      element("div", { class: "row" }, approve, deny),
    );
  }

  /** @param {Key} key */
  function keyRow(key) {
    const words = element("p", {}, element("strong", {}, element("bdi", {}, nameOf(key))), ` ${troubleOf(key)}.`);
    const again = button("Renew", () => renew(keys.find(({ id }) => id === key.id) ?? key));
    again.setAttribute("aria-label", `Renew ${nameOf(key)} now`);
    return element("li", {}, words, key.parent ? "" : again);
  }

  byId("more-attention").onclick = () => {
    room += PAGE_ITEMS;
    byId("attention-title").focus({ preventScroll: true });
    onChange();
  };

  return async function refresh(/** @type {Key[]} */ currentKeys) {
    // Oldest first, so that a new one does not slide under the pointer.
    /** @type {{ approvals: Approval[] }} */
    const { approvals } = await call("get_approvals", { status: "pending", sort: "asc", limit: PAGE_ITEMS }, session.token);
    if (session.end.signal.aborted) return;
    keys = currentKeys;
    const atRisk = keys.filter((key) => isLive(key) && (mostUsed(key) >= NEARLY_SPENT || endsSoon(key)));
    atRisk.sort((first, second) => Date.parse(first.expires_at) - Date.parse(second.expires_at) || first.id - second.id);
    showApprovals(approvals.slice(0, room).map((it) => [String(it.id), () => approvalRow(it)]));
    showKeys(atRisk.slice(0, room).map((key) => [`${key.id} ${troubleOf(key)}`, () => keyRow(key)]));
    const [requests, others] = [approvals, atRisk].map(({ length }) => Math.max(0, length - room));
    const hidden = [requests && plural(requests, "more request"), others && plural(others, "more key")].filter(Boolean);
    setText(byId("more-attention"), `Show ${hidden.join(" and ")}`);
    byId("more-attention").hidden = hidden.length === 0;
    byId("approvals-beyond").hidden = approvals.length < PAGE_ITEMS;
    byId("all-quiet").hidden = approvals.length + atRisk.length > 0;
  };
}
