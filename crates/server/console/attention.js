// What needs the owner: payments that keys have asked for, then keys that are refused or about to stop.

import { act } from "./actions.js";
import { PAGE_ITEMS, now, read } from "./broker.js";
import { button, copyable, rowButton } from "./controls.js";
import { byId, element, keepRows, plural, setText, timeInWords, untrusted, visible } from "./dom.js";
import { familyOf } from "./family.js";
import { notify } from "./notices.js";
import { signCall } from "./signing.js";
import { NEARLY_SPENT, inWords, isLive, limitInWords, nameOf, refusalsInWords, shareUsed, timeLeft } from "./terms.js";

/**
 * @import { Amount, Key, Limit } from "./broker.js"
 * @import { Desk, Snapshot } from "./dashboard.js"
 * @typedef {{ id: number, session_key: string, application: string, destination: string, allocations: Amount[],
 *   reference: string, note?: string, status: string, expires_at: string }} Approval
 */

const DAY_MS = 24 * 3_600_000;
const SHOWN_AT_FIRST = 4;

/** @param {Key} key A sub-key is meant to be short-lived. */
const endsSoon = (key) => !key.parent && Date.parse(key.expires_at) - now() < DAY_MS;

/** @param {Key} key */
const isBeingRefused = ({ refusals }) => refusals !== undefined && now() - Date.parse(refusals.at) < DAY_MS;

/** @param {Limit[]} limits */
const nearlySpent = (limits) => limits.filter((limit) => shareUsed(limit) >= NEARLY_SPENT).map((limit) => `used ${limit.used} of ${limitInWords(limit)}`);

/** @param {Key} key */
const troublesOf = (key) => [
  ...nearlySpent(key.allowances).map((words) => `has ${words}`),
  ...(endsSoon(key) ? [`expires in ${timeLeft(key.expires_at)}`] : []),
  ...(key.refusals && isBeingRefused(key) ? [refusalsInWords(key.refusals)] : []),
];

/**
 * Wires the section, and gives the function that brings it up to date.
 * @param {Desk} desk
 * @param {(key: Key) => Promise<void>} renew
 */
export function attentionPanel(desk, renew) {
  const [showApprovals, showKeys] = [keepRows(byId("approvals")), keepRows(byId("at-risk"))];
  let room = SHOWN_AT_FIRST;

  /** @type {(approval: Approval, sum: string, decision: "approved" | "denied") => Promise<void>} */
  async function decide({ id, destination, allocations, reference }, sum, decision) {
    const isApproved = decision === "approved";
    const terms = { approval_id: id, ...(isApproved && { destination, allocations: allocations.map(({ amount, asset }) => ({ amount, asset })) }) };
    const isDone = await act({
      what: `the ${isApproved ? "payment" : "denial"} of ${sum}`,
      sign: (what) => signCall(desk, what, isApproved ? "approve_payment" : "deny_payment", terms),
      isMade: async () => (await read(desk, "get_approvals", { reference })).approvals.some((/** @type {Approval} */ it) => it.id === id && it.status === decision),
      done() {
        notify(isApproved ? `Paid ${sum}.` : `Denied the payment of ${sum}.`);
        desk.onChange();
      },
    });
    if (isDone) byId("attention-title").focus({ preventScroll: true });
  }

  /** @param {Approval} approval */
  function approvalRow(approval) {
    const { session_key, destination, allocations, reference, note, expires_at } = approval;
    const sum = inWords.format(allocations.map(({ amount, asset }) => `${amount} ${asset}`));
    const approve = rowButton("Approve", () => decide(approval, sum, "approved"), "primary");
    const deny = rowButton("Deny", () => decide(approval, sum, "denied"));
    approve.setAttribute("aria-label", `Approve ${sum}`);
    deny.setAttribute("aria-label", `Deny ${sum}`);
    const lines = note?.split(/\r?\n/).filter((line) => line.trim()).map(visible).join("\n");
    return element(
      "li",
      { class: "approval" },
      element(
        "div",
        {},
        element("p", {}, element("strong", {}, element("bdi", { class: "asker" }), ` asks to pay ${sum}`)),
        element("p", {}, "to ", copyable(destination, destination)),
        element("p", { class: "warning paused" }, "This key is paused. Approving pays all the same."),
        lines ? element("p", { class: "note" }, element("span", { class: "muted" }, "The bot says: "), element("bdi", {}, lines)) : "",
        element("p", { class: "muted" }, "Key ", copyable(session_key), " · reference ", untrusted(reference), ` · until ${timeInWords(expires_at)}`),
      ),
      element("div", { class: "row" }, approve, deny),
    );
  }

  /** @param {Key} key */
  function keyRow({ id }) {
    const again = button("Renew", async () => {
      const key = desk.keys.known().find((it) => it.id === id);
      if (key) await renew(key);
    });
    return element("li", {}, element("p", {}, element("strong", {}, element("bdi")), element("span")), again);
  }

  byId("more-attention").onclick = () => {
    room += PAGE_ITEMS;
    byId("attention-title").focus({ preventScroll: true });
    desk.onChange();
  };

  return async function refresh(/** @type {Snapshot} */ { keys, walletLimits }) {
    // Oldest first, so that a new one does not slide under the pointer.
    /** @type {{ approvals: Approval[] }} */
    const { approvals } = await read(desk, "get_approvals", { status: "pending", sort: "asc", limit: PAGE_ITEMS });
    const { above } = familyOf(keys);
    const atRisk = keys.filter((key) => isLive(key) && troublesOf(key).length > 0);
    const urgency = (/** @type {Key} */ key) => (isBeingRefused(key) ? 0 : Date.parse(key.expires_at));
    atRisk.sort((first, second) => urgency(first) - urgency(second) || first.id - second.id);

    // What can change in a row is written in place, so that the focus stays.
    showApprovals(approvals.slice(0, room).map((it) => [String(it.id), () => approvalRow(it)])).forEach((row, index) => {
      const key = keys.find((it) => it.session_key === approvals[index].session_key);
      setText(partOf(row, ".asker"), key ? nameOf(key) : visible(approvals[index].application));
      partOf(row, ".paused").hidden = !key || ![key, ...above(key)].some((it) => it.paused);
    });
    showKeys(atRisk.slice(0, room).map((key) => [String(key.id), () => keyRow(key)])).forEach((row, index) => {
      setText(partOf(row, "bdi"), nameOf(atRisk[index]));
      setText(partOf(row, "span"), ` ${inWords.format(troublesOf(atRisk[index]))}.`);
      partOf(row, "button").setAttribute("aria-label", `Renew ${nameOf(atRisk[index])} now`);
    });

    const together = nearlySpent(walletLimits);
    setText(byId("wallet-at-risk"), together.length > 0 ? `All keys together have ${inWords.format(together)}.` : "");
    const [requests, others] = [approvals, atRisk].map(({ length }) => Math.max(0, length - room));
    const hidden = [requests && plural(requests, "more request"), others && plural(others, "more key")].filter(Boolean);
    setText(byId("more-attention"), `Show ${hidden.join(" and ")}`);
    byId("more-attention").hidden = hidden.length === 0;
    byId("approvals-beyond").hidden = approvals.length < PAGE_ITEMS;
    byId("all-quiet").hidden = approvals.length + atRisk.length + together.length > 0;
  };
}

/** @type {(row: HTMLElement, selector: string) => HTMLElement} */
const partOf = (row, selector) => /** @type {HTMLElement} */ (row.querySelector(selector));
