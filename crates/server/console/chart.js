// What one key has spent, over the last day, week or month.

import { fromUnits, share, toUnits } from "./amounts.js";
import { PAGE_ITEMS, now } from "./broker.js";
import { button } from "./controls.js";
import { element, messageOf, setText, timeInWords } from "./dom.js";
import { readPayments } from "./payment-search.js";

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
export function spendingChart(session, sessionKey) {
  const figures = element("div", { class: "figures" });
  const remark = element("p", { class: "muted" }, "Reading…");
  const choices = RANGES.map((choice) => button(choice.name, () => choose(choice)));
  const node = element("div", { class: "chart" }, element("div", { class: "row" }, ...choices), figures, remark);
  let view = viewOf(RANGES[0]);
  let isReading = false;

  /** @param {Range} range */
  function viewOf(range) {
    choices.forEach((choice, index) => choice.setAttribute("aria-pressed", String(RANGES[index] === range)));
    return { range, start: now() - range.bars * range.barMs, after: 0, sums: /** @type {Map<string, bigint[]>} */ (new Map()) };
  }

  /** @param {Range} range */
  function choose(range) {
    view = viewOf(range);
    figures.replaceChildren();
    setText(remark, "Reading…");
    follow();
  }

  /** Adds one page of payments, and says whether more wait. */
  async function readOn() {
    const begun = view;
    const { range, start, sums } = view;
    const payments = await readPayments(session, { session_key: sessionKey, after: view.after, since: Math.ceil(start / 1000) });
    if (view !== begun) return true;
    for (const { asset, amount, created_at } of payments.filter(({ from_account }) => from_account === session.address)) {
      const bars = sums.get(asset) ?? Array(range.bars).fill(0n);
      bars[Math.min(range.bars - 1, Math.floor((Date.parse(created_at) - start) / range.barMs))] += toUnits(amount);
      sums.set(asset, bars);
    }
    view.after = payments.at(-1)?.id ?? view.after;
    if (payments.length > 0) figures.replaceChildren(...Array.from(sums, ([asset, bars]) => figure(asset, bars, range, start)));
    return payments.length === PAGE_ITEMS;
  }

  /** Brings the chart up to date. It is drawn as the payments come. */
  async function follow() {
    if (isReading) return;
    isReading = true;
    if (now() - view.start > (view.range.bars + 1) * view.range.barMs) choose(view.range);
    try {
      while ((await readOn()) && node.isConnected) setText(remark, "Reading…");
      setText(remark, view.sums.size === 0 ? "This key itself spent nothing in that time." : COUNTED);
    } catch (error) {
      setText(remark, messageOf(error));
    } finally {
      isReading = false;
    }
  }

  follow();
  return { node, follow };
}
