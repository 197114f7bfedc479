// Limits on the page: a bar that shows one, and an editor for a list of them.

import { checkAmount, fromUnits, toUnits } from "./amounts.js";
import { element, setText } from "./dom.js";
import { NEARLY_SPENT, limitInWords, periodInWords, shareUsed, windowSeconds } from "./terms.js";

/**
 * @import { Amount, Asset, Limit } from "./broker.js"
 * @import { Cap } from "./changes.js"
 */

const PERIODS = ["day", "tx", "", "hour", "week", "minute"];

/** Gives a function that updates one bar in place, so that it moves. */
export function limitBar() {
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

/** @type {(limits: Cap[]) => Amount[]} As the broker takes them. */
export const asAllowances = (limits) => limits.map(({ allowance, asset, period }) => ({ asset, amount: period ? `${allowance}/${period}` : allowance }));

/** @param {Cap} limit The broker takes one limit of each kind. */
const kindOf = ({ asset, period }) => `${asset} ${period === "tx" ? period : windowSeconds(period)}`;

/** @type {(first: Cap[], second: Cap[]) => boolean} */
export function areSameLimits(first, second) {
  /** @param {Cap[]} limits */
  const text = (limits) => limits.map((limit) => `${kindOf(limit)} ${fromUnits(toUnits(limit.allowance))}`).sort().join();
  return text(first) === text(second);
}

/**
 * @param {Asset[]} assets
 * @param {() => void} [onChange] Called when a row is added or removed.
 */
export function limitEditor(assets, onChange) {
  const rows = element("div", { class: "limit-rows" });
  const add = element("button", { type: "button" }, "Add a limit");
  const symbols = assets.map(({ symbol }) => symbol);

  /** @returns {Cap[]} */
  const typed = () =>
    Array.from(rows.children, (row) => {
      const [allowance, asset, period] = Array.from(row.children, (field) => /** @type {HTMLInputElement} */ (field).value.trim());
      return { allowance, asset, period };
    });

  /** A blank limit, of a kind that is not there yet. */
  function blank() {
    const taken = typed().map(kindOf);
    const kinds = symbols.flatMap((asset) => PERIODS.map((period) => ({ allowance: "", asset, period })));
    return kinds.find((limit) => !taken.includes(kindOf(limit))) ?? kinds[0];
  }

  /** @param {Cap} limit Its asset and period are offered even if they are not the usual ones. */
  function limitRow(limit) {
    /** @type {(label: string, values: string[], chosen: string, words: (value: string) => string) => HTMLElement} */
    const choice = (label, values, chosen, words) => {
      const options = [...new Set([...values, chosen])].map((value) => element("option", { value }, words(value)));
      return Object.assign(element("select", { "aria-label": label }, ...options), { value: chosen });
    };
    const remove = element("button", { type: "button", "aria-label": "Remove this limit" }, "×");
    const amount = element("input", { "aria-label": "Amount", inputmode: "decimal", placeholder: "100", value: limit.allowance });
    const row = element("div", {}, amount, choice("Asset", symbols, limit.asset, String), choice("Period", PERIODS, limit.period ?? "", periodInWords), remove);
    remove.onclick = () => {
      row.remove();
      add.focus();
      onChange?.();
    };
    return row;
  }

  add.onclick = () => {
    rows.appendChild(limitRow(blank())).querySelector("input")?.focus();
    onChange?.();
  };

  return {
    node: element("div", { class: "limit-editor" }, rows, add),

    /** @param {Cap[]} limits With none, it shows one blank row. */
    fill(limits) {
      rows.replaceChildren();
      rows.append(...(limits.length > 0 ? limits : [blank()]).map(limitRow));
    },

    /** Throws what the broker would refuse. */
    read() {
      const limits = typed();
      for (const [position, limit] of limits.entries()) {
        if (!limit.allowance) throw new Error("Give each limit an amount, such as 100 or 2.5.");
        checkAmount(limit.allowance, limit.asset, assets.find(({ symbol }) => symbol === limit.asset)?.decimals);
        if (limits.slice(0, position).some((earlier) => kindOf(earlier) === kindOf(limit))) {
          throw new Error(`There are two limits on ${limit.asset} ${periodInWords(limit.period)}. Remove one, or change its period.`);
        }
      }
      return limits;
    },
  };
}
