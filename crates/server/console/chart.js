// What one key has spent, over the last day, week or month.

import { fromUnits, share, toUnits } from "./amounts.js";
import { paymentPages } from "./broker.js";
import { element, messageOf, timeInWords } from "./dom.js";

/**
 * @import { Session } from "./broker.js"
 * @typedef {{ name: string, bars: number, barMs: number }} Range
 */

const HOUR_MS = 3_600_000;
/** @type {Range[]} */
const RANGES = [
  { name: "Day", bars: 24, barMs: HOUR_MS },
  { name: "Week", bars: 28, barMs: 6 * HOUR_MS },
  { name: "Month", bars: 30, barMs: 24 * HOUR_MS },
];
// The chart is drawn as the payments come, and stops after this many until it is asked to go on.
const PAYMENTS_AT_A_TIME = 5000;
const HEIGHT = 100;
const COUNTED = "It counts what this key itself paid or set aside: no refunds, and no sub-keys.";

/** @type {(tag: string, attributes: Record<string, string | number>, ...children: (Node | string)[]) => Element} */
function shape(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, String(value));
  node.append(...children);
  return node;
}

/** @type {(asset: string, sums: bigint[], range: Range, start: number) => HTMLElement} */
function figure(asset, sums, range, start) {
  const highest = sums.reduce((most, sum) => (sum > most ? sum : most));
  const total = `${fromUnits(sums.reduce((all, sum) => all + sum))} ${asset} in the last ${range.name.toLowerCase()}`;
  const bars = sums.map((sum, index) => {
    const height = sum > 0n ? Math.max(2, (share(sum, highest) * HEIGHT) / 1000) : 0;
    const title = shape("title", {}, `${fromUnits(sum)} ${asset} from ${timeInWords(start + index * range.barMs)}`);
    return shape("rect", { x: index + 0.1, y: HEIGHT - height, width: 0.8, height }, title);
  });
  const frame = { viewBox: `0 0 ${range.bars} ${HEIGHT}`, preserveAspectRatio: "none", role: "img", "aria-label": total };
  return element(
    "figure",
    {},
    element("figcaption", {}, element("strong", {}, total), ` · the highest bar is ${fromUnits(highest)}`),
    shape("svg", frame, ...bars),
    element("div", { class: "row spread muted" }, element("span", {}, timeInWords(start)), element("span", {}, "now")),
  );
}

/**
 * @param {Session} session
 * @param {string} sessionKey
 */
export function spendingChart({ token, address, end }, sessionKey) {
  const figures = element("div", { class: "figures" });
  const remark = element("p", { class: "muted" });
  const buttons = RANGES.map((range) => {
    const choice = element("button", { type: "button" }, range.name);
    choice.onclick = () => show(range);
    return choice;
  });
  const node = element("div", { class: "chart" }, element("div", { class: "row" }, ...buttons), figures, remark);
  let latest = Symbol();

  /** @param {Range} range */
  function show(range) {
    buttons.forEach((choice, index) => choice.setAttribute("aria-pressed", String(RANGES[index] === range)));
    const run = (latest = Symbol());
    const isWanted = () => run === latest && node.isConnected && !end.signal.aborted;
    figures.replaceChildren();
    remark.replaceChildren("Reading…");
    read(range, isWanted).catch((error) => isWanted() && remark.replaceChildren(messageOf(error)));
  }

  /** @type {(range: Range, isWanted: () => boolean) => Promise<void>} */
  async function read(range, isWanted) {
    const start = Date.now() - range.bars * range.barMs;
    /** @type {Map<string, bigint[]>} */
    const sums = new Map();
    let count = 0;
    for await (const page of paymentPages(token, { session_key: sessionKey })) {
      if (!isWanted()) return;
      const recent = page.filter(({ created_at }) => Date.parse(created_at) >= start);
      for (const { asset, amount, created_at } of recent.filter(({ from_account }) => from_account === address)) {
        const bars = sums.get(asset) ?? Array(range.bars).fill(0n);
        bars[Math.min(range.bars - 1, Math.floor((Date.parse(created_at) - start) / range.barMs))] += toUnits(amount);
        sums.set(asset, bars);
      }
      figures.replaceChildren(...Array.from(sums, ([asset, bars]) => figure(asset, bars, range, start)));
      if (recent.length < page.length) break;
      count += page.length;
      if (page.length > 0 && count % PAYMENTS_AT_A_TIME === 0) await askToGoOn(count);
    }
    remark.replaceChildren(sums.size === 0 ? "This key itself spent nothing in that time." : COUNTED);
  }

  /** @param {number} count */
  async function askToGoOn(count) {
    const more = element("button", { type: "button" }, "Read more");
    remark.replaceChildren(`This counts only its newest ${count} payments. `, more);
    await new Promise((resolve) => (more.onclick = resolve));
    remark.replaceChildren("Reading…");
  }

  show(RANGES[0]);
  return node;
}
