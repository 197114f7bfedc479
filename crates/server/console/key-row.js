// One key in the table. It is updated in place, so that its bars move and the focus stays.

import { spendingChart } from "./chart.js";
import { arrange, button, copyable, element, setText, visible } from "./dom.js";
import { NEARLY_SPENT, isLive, limitInWords, nameOf, rightsInWords, rightsOf, shareUsed, timeLeft, uncappedAssets } from "./terms.js";

/**
 * @import { Key, Limit, Session } from "./broker.js"
 * @typedef {{ key: Key, depth: number, status: string }} Entry  `status` also tells of a pause, its own or from above.
 * @typedef {{ select: (key: Key, chosen: boolean) => void, renew: (key: Key) => void,
 *   revoke: (key: Key) => Promise<void> }} RowActions
 */

/**
 * @param {Key} key
 * @param {Session} session
 * @param {RowActions} actions
 */
export function keyRow(key, session, actions) {
  const box = element("input", { type: "checkbox" });
  const name = element("bdi");
  const opener = element("button", { type: "button", class: "opener", "aria-expanded": "false" }, name);
  const address = element("div");
  const status = element("span", { class: "badge" });
  const bars = element("div", { class: "bars" });
  const alarm = element("p", { class: "alarm" }, "Unrestricted: it can spend everything.");
  const caveat = element("p", { class: "warning" });
  const time = element("td", { class: "expiry muted" });
  const renew = button("Renew", () => actions.renew(key));
  const revoke = button("Revoke", () => actions.revoke(key), "danger");
  const row = element(
    "tr",
    {},
    element("td", { class: "choice" }, box),
    element("th", { scope: "row" }, opener, address),
    element("td", { class: "state" }, status),
    element("td", { class: "use" }, alarm, bars, caveat),
    time,
    element("td", { class: "actions" }, renew, revoke),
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
    details.replaceChildren(terms, detailsRow.hidden ? "" : spendingChart(session, key.session_key));
  };

  /** @type {(entry: Entry, chosen: boolean, fitsSearch: boolean) => void} */
  function update(entry, chosen, fitsSearch) {
    key = entry.key;
    const live = isLive(key);
    setText(name, nameOf(key));
    if (address.dataset.address !== key.session_key) address.replaceChildren(copyable(key.session_key));
    address.dataset.address = key.session_key;
    setText(status, entry.status);
    status.dataset.state = entry.status;
    setText(time, live ? `${timeLeft(key.expires_at)} left` : "");
    setText(terms, termsInWords(key));
    setText(caveat, live ? caveatOf(key) : "");
    alarm.hidden = !(live && key.unrestricted);
    node.dataset.depth = String(entry.depth);
    node.classList.toggle("ended", !live);
    if (!live && (document.activeElement === revoke || document.activeElement === box)) opener.focus({ preventScroll: true });
    box.checked = chosen;
    box.hidden = !(live && fitsSearch);
    revoke.hidden = !live;
    renew.hidden = Boolean(key.parent) || !(live || key.status === "expired");
    box.setAttribute("aria-label", `Select ${nameOf(key)}`);
    renew.setAttribute("aria-label", `Renew ${nameOf(key)}`);
    revoke.setAttribute("aria-label", `Revoke ${nameOf(key)}`);
    arrange(bars, key.allowances.map((limit, index) => (limits[index] ??= limitBar())(limit, live)));
  }
  return { node, update };
}

function limitBar() {
  const label = element("span");
  const bar = element("progress", { max: "1000" });
  const node = element("div", {}, label, bar);
  return (/** @type {Limit} */ limit, /** @type {boolean} */ live) => {
    const accumulates = limit.period !== "tx";
    setText(label, `${accumulates ? `${limit.used} of` : "At most"} ${limitInWords(limit)}`);
    node.title = accumulates ? `${limit.remaining} left` : "";
    bar.hidden = !(accumulates && live);
    bar.value = shareUsed(limit);
    bar.classList.toggle("low", bar.value >= NEARLY_SPENT);
    bar.setAttribute("aria-label", `Used of ${limitInWords(limit)}`);
    return node;
  };
}

/** @param {Key} key */
function caveatOf({ allowances, unrestricted, parent }) {
  if (unrestricted) return "";
  if (allowances.length === 0) return "It may spend nothing.";
  // Its parent's limits may cap a sub-key.
  return parent ? "" : uncappedAssets(allowances).map((asset) => `Its total in ${asset} has no cap.`).join(" ");
}

/** @param {Key} key */
function termsInWords(key) {
  const { rights, recipients } = rightsOf(key);
  return [
    `Key ${key.session_key} may ${rights.length > 0 ? rightsInWords(rights) : "only read"}.`,
    recipients.length > 0 && `It pays only ${visible(recipients.join(", "))}.`,
    key.parent && `It is a sub-key of ${key.parent}, whose terms bind it too.`,
  ].filter(Boolean).join(" ");
}
