// The list of keys. Cards are updated in place, so that bars move and the focus stays.

import { arrange, attempt, byId, element, setText, shorten, visible } from "./dom.js";

/** @import { Key, Limit } from "./broker.js" */

const BAR_STEPS = 1000n;
const NEARLY_SPENT = 900;
/** @type {Record<string, string>} */
const PERIOD_WORDS = { tx: "a payment", second: "a second", minute: "a minute", hour: "an hour", day: "a day", week: "a week" };

/** @type {Map<number, ReturnType<typeof keyCard>>} */
let cards = new Map();

/** @param {Key} key */
export const isLive = (key) => key.status === "active" || key.status === "exhausted";

/** @param {string} [period] */
export const periodInWords = (period) => (period ? (PERIOD_WORDS[period] ?? `in any ${period}`) : "in total");

/**
 * The assets whose only limit is on a single payment.
 * @param {{ asset: string, period?: string }[]} limits
 */
export const uncappedAssets = (limits) =>
  [...new Set(limits.map(({ asset }) => asset))].filter((asset) =>
    limits.every((limit) => limit.asset !== asset || limit.period === "tx"),
  );

/**
 * @param {Key[]} keys
 * @param {(key: Key) => Promise<void>} revoke
 */
export function showKeys(keys, revoke) {
  const rank = (/** @type {Key} */ key) => (isLive(key) ? 0 : 2) + (key.parent ? 1 : 0);
  const liveFirst = [...keys].sort((first, second) => rank(first) - rank(second));
  cards = new Map(
    liveFirst.map((key) => {
      const card = cards.get(key.id) ?? keyCard();
      card.update(key, revoke);
      return [key.id, card];
    }),
  );
  arrange(byId("keys"), Array.from(cards.values(), (card) => card.node));
}

/**
 * A sub-key has its parent's application, and must not be taken for it.
 * @param {Key} key
 */
const titleOf = (key) => (key.parent ? `Sub-key of ${shorten(key.parent)}: ` : "") + visible(key.application);

function keyCard() {
  const name = element("bdi");
  const status = element("span", { class: "badge" });
  const button = element("button", { type: "button", class: "danger" }, "Revoke");
  const alarm = element("p", { class: "alarm" }, "Unrestricted: no limit caps what this key spends.");
  const bars = element("div", { class: "bars" });
  const terms = element("p", { class: "muted" });
  const address = element("code");
  const time = element("span");
  const heading = element("div", { class: "row" }, element("h3", {}, name), status, button);
  const footer = element("div", { class: "row spread muted" }, address, time);
  const node = element("li", { class: "card key", tabindex: "-1" }, heading, alarm, bars, terms, footer);
  /** @type {ReturnType<typeof limitBar>[]} */
  const rows = [];

  /** @type {(key: Key, revoke: (key: Key) => Promise<void>) => void} */
  function update(key, revoke) {
    const live = isLive(key);
    setText(name, titleOf(key));
    setText(status, live && key.paused ? "paused" : key.status);
    setText(address, key.session_key);
    setText(time, live ? timeLeft(key.expires_at) : "");
    setText(terms, scopeInWords(key));
    status.dataset.state = key.status;
    terms.hidden = !live || !terms.textContent;
    alarm.hidden = !(live && key.unrestricted);
    node.classList.toggle("unrestricted", !alarm.hidden);
    node.classList.toggle("ended", !live);
    if (!live && document.activeElement === button) node.focus({ preventScroll: true });
    button.hidden = !live;
    button.setAttribute("aria-label", `Revoke ${titleOf(key)}`);
    button.onclick = () => attempt(button, () => revoke(key));
    arrange(bars, key.allowances.map((limit, index) => (rows[index] ??= limitBar())(limit, live)));
  }
  return { node, update };
}

function limitBar() {
  const label = element("span");
  const left = element("span", { class: "muted" });
  const bar = element("progress", { max: String(BAR_STEPS) });
  const node = element("div", {}, element("div", { class: "row spread" }, label, left), bar);
  return (/** @type {Limit} */ limit, /** @type {boolean} */ live) => {
    const cap = `${limit.allowance} ${limit.asset} ${periodInWords(limit.period)}`;
    // A cap on one payment is never used up.
    const accumulates = limit.period !== "tx";
    setText(label, accumulates ? `${limit.used} of ${cap}` : `At most ${cap}`);
    bar.hidden = left.hidden = !(accumulates && live);
    setText(left, `${limit.remaining} left`);
    bar.value = stepsUsed(limit);
    bar.classList.toggle("low", bar.value >= NEARLY_SPENT);
    bar.setAttribute("aria-label", `Used of ${cap}`);
    return node;
  };
}

/** @param {Limit} limit */
function stepsUsed({ used, allowance }) {
  const places = Math.max(used.length, allowance.length);
  const [spent, allowed] = [used, allowance].map((amount) => {
    const [whole, fraction = ""] = amount.split(".");
    return BigInt(whole + fraction.padEnd(places, "0"));
  });
  return Number(spent >= allowed ? BAR_STEPS : (spent * BAR_STEPS) / allowed);
}

/** @param {Key} key */
function scopeInWords({ scope, may, allowances, unrestricted }) {
  const items = visible(scope).split(",").map((item) => item.trim()).filter(Boolean);
  const recipients = items.filter((item) => /^to:/i.test(item));
  const others = items.filter((item) => !recipients.includes(item));
  return [
    allowances.length === 0 && !unrestricted && "May spend nothing.",
    ...uncappedAssets(allowances).map((asset) => `Its total in ${asset} has no cap.`),
    recipients.length > 0 && `Pays only ${recipients.map((item) => item.slice("to:".length)).join(", ")}.`,
    may.includes("withdraw") && "May withdraw to the chain.",
    others.length > 0 && `Scope: ${others.join(", ")}`,
  ].filter(Boolean).join(" ");
}

/** @param {string} expiresAt */
function timeLeft(expiresAt) {
  const minutes = Math.floor((Date.parse(expiresAt) - Date.now()) / 60_000);
  const hours = Math.floor(minutes / 60);
  if (Number.isNaN(minutes)) return `Until ${expiresAt}`;
  if (hours >= 48) return `${Math.floor(hours / 24)} days left`;
  if (hours >= 1) return `${hours} h ${minutes % 60} min left`;
  return minutes >= 1 ? `${minutes} min left` : "Under a minute left";
}
