// One key in the table. It is updated in place, so that its bars move and the focus stays.

import { spendingChart } from "./chart.js";
import { button, copyable, rowButton } from "./controls.js";
import { arrange, element, setText, timeInWords, visible } from "./dom.js";
import { limitBar } from "./limit-views.js";
import { isLive, isWatchOnly, nameOf, refusalsInWords, rightsInWords, rightsOf, timeLeft, uncappedAssets } from "./terms.js";

/**
 * @import { Key, Session } from "./broker.js"
 * @import { KeyActions } from "./key-table.js"
 * @typedef {{ key: Key, depth: number, heldUpBy?: Key }} Entry  `heldUpBy` is a paused key above it.
 */

/** @param {Entry} entry */
function statusOf({ key, heldUpBy }) {
  if (!isLive(key)) return key.status;
  if (key.paused || heldUpBy) return "paused";
  return isWatchOnly(key) ? "watch-only" : key.status;
}

/**
 * @param {Key} key
 * @param {Session} session
 * @param {KeyActions & { select: (key: Key, isChosen: boolean) => void }} actions
 */
export function keyRow(key, session, actions) {
  let isPaused = false;
  /** @type {ReturnType<typeof spendingChart> | undefined} */
  let chart;
  const box = element("input", { type: "checkbox" });
  const name = element("bdi");
  const opener = element("button", { type: "button", class: "opener", "aria-expanded": "false" }, name);
  const address = element("div");
  const status = element("span", { class: "badge" });
  const holder = element("div", { class: "muted holder" });
  const bars = element("div", { class: "bars" });
  const alarm = element("p", { class: "alarm" }, "Unrestricted: it can spend everything.");
  const caveat = element("p");
  const time = element("td", { class: "expiry muted" });
  const toggle = rowButton("Pause", () => (isPaused ? actions.resume : actions.pause)([key]));
  const renew = button("Renew", () => actions.renew(key));
  const revoke = rowButton("Revoke", () => actions.revoke([key]), "danger");
  const row = element(
    "tr",
    {},
    element("td", { class: "choice" }, box),
    element("th", { scope: "row" }, opener, address),
    element("td", { class: "state" }, status, holder),
    element("td", { class: "use" }, alarm, bars, caveat),
    time,
    element("td", { class: "actions" }, toggle, renew, revoke),
  );
  const terms = element("p");
  const details = element("td", { colspan: "6" }, terms);
  const detailsRow = element("tr", { class: "details", hidden: "" }, details);
  const node = element("tbody", { class: "key" }, row, detailsRow);
  /** @type {ReturnType<typeof limitBar>[]} */
  const limits = [];

  box.onchange = () => actions.select(key, box.checked);
  opener.onclick = () => {
    detailsRow.hidden = !detailsRow.hidden;
    opener.setAttribute("aria-expanded", String(!detailsRow.hidden));
    chart = detailsRow.hidden ? undefined : spendingChart(session, key.session_key);
    details.replaceChildren(terms, chart?.node ?? "");
  };

  /** @type {(entry: Entry, chosen: boolean, fitsSearch: boolean) => void} */
  function update(entry, chosen, fitsSearch) {
    key = entry.key;
    isPaused = statusOf(entry) === "paused";
    const live = isLive(key);
    setText(name, nameOf(key));
    if (address.dataset.address !== key.session_key) address.replaceChildren(copyable(key.session_key));
    address.dataset.address = key.session_key;
    setText(status, statusOf(entry));
    status.dataset.state = statusOf(entry);
    setText(holder, live && entry.heldUpBy ? `by ${nameOf(entry.heldUpBy)}` : "");
    setText(time, live ? `${timeLeft(key.expires_at)} left` : "");
    setText(terms, termsInWords(key));
    setText(caveat, live ? caveatOf(key) : "");
    caveat.className = isWatchOnly(key) ? "muted" : "warning";
    alarm.hidden = !(live && key.unrestricted);
    node.dataset.depth = String(entry.depth);
    node.classList.toggle("ended", !live);
    if (!live && [revoke, toggle, box].some((control) => control === document.activeElement)) opener.focus({ preventScroll: true });
    box.checked = chosen;
    box.hidden = !(live && (fitsSearch || chosen));
    revoke.hidden = toggle.hidden = !live;
    renew.hidden = !(live || (key.status === "expired" && !key.parent));
    setText(toggle, isPaused ? "Resume" : "Pause");
    box.setAttribute("aria-label", `Select ${nameOf(key)}`);
    for (const control of [toggle, renew, revoke]) control.setAttribute("aria-label", `${control.textContent} ${nameOf(key)}`);
    arrange(bars, (isWatchOnly(key) ? [] : key.allowances).map((limit, index) => (limits[index] ??= limitBar())(limit, live)));
    chart?.follow();
  }
  return { node, update };
}

/** @param {Key} key */
function caveatOf(key) {
  if (key.unrestricted) return "";
  if (key.allowances.length === 0 || isWatchOnly(key)) return "It may spend nothing.";
  // Its parent's limits may cap a sub-key.
  return key.parent ? "" : uncappedAssets(key.allowances).map((asset) => `Its total in ${asset} has no cap.`).join(" ");
}

/** @param {Key} key */
function termsInWords(key) {
  const { rights, recipients } = rightsOf(key);
  return [
    `Key ${key.session_key} may ${rights.length > 0 ? rightsInWords(rights) : "only read"}.`,
    recipients.length > 0 && `It pays only ${visible(recipients.join(", "))}.`,
    key.parent && `It is a sub-key of ${key.parent}, whose terms bind it too.`,
    isLive(key) && `It ends ${timeInWords(key.expires_at)}.`,
    key.refusals && `It ${refusalsInWords(key.refusals)}.`,
  ].filter(Boolean).join(" ");
}
