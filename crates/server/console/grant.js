// The form that grants a key. It always sets a limit and names operations, so it cannot grant an unrestricted key.

import { attempt, byId, element, inputById, messageOf, setText, visible } from "./dom.js";
import { isLive, periodInWords, uncappedAssets } from "./keys.js";

/** @import { Key, Policy } from "./broker.js" */

const ADDRESS = /^0x[0-9a-f]{40}$/i;
const ZERO_ADDRESS = /^0x0{40}$/i;
const AMOUNT = /^\d+(\.\d+)?$/;
const PERIODS = ["day", "hour", "week", "minute", "tx", ""];
const DEFAULT_DAYS = 30;
const list = new Intl.ListFormat("en");

/**
 * @param {string[]} assets
 * @param {(policy: Policy, confirm: () => void) => Promise<void>} grant Calls `confirm` once the keys shown are fresh.
 */
export function grantForm(assets, grant) {
  const form = /** @type {HTMLFormElement} */ (byId("grant"));
  const replace = inputById("replace");
  let owner = "";
  /** @type {Key[]} */
  let keys = [];

  function preview() {
    const application = inputById("application").value.trim();
    const address = inputById("session-key").value.trim().toLowerCase();
    const granted = keys.filter((key) => isLive(key) && !key.parent);
    const replaced = granted.filter((key) => key.application === application || key.session_key.toLowerCase() === address);
    const warning = replaced.map((key) => replacementInWords(key, address)).join(" ");
    // Consent covers only the key that was named when it was given.
    if (byId("replace-text").textContent !== warning) replace.checked = false;
    setText(byId("replace-text"), warning);
    byId("replacing").hidden = !warning;
    try {
      setText(byId("sentence"), readForm(owner).sentence);
    } catch (missing) {
      setText(byId("sentence"), messageOf(missing));
    }
  }

  function confirmReplacement() {
    if (byId("replacing").hidden || replace.checked) return;
    replace.focus();
    throw new Error("This would replace a live key's terms. Tick the box to do so.");
  }

  function reset() {
    form.reset();
    byId("limits").replaceChildren(limitRow(assets, preview));
    const day = new Date();
    inputById("until").valueAsNumber = Date.UTC(day.getFullYear(), day.getMonth(), day.getDate() + DEFAULT_DAYS);
    preview();
  }

  byId("add-limit").onclick = () => {
    byId("limits").appendChild(limitRow(assets, preview)).querySelector("input")?.focus();
    preview();
  };
  form.oninput = preview;
  form.onsubmit = (event) => {
    event.preventDefault();
    attempt(form, async () => {
      await grant(readForm(owner).policy, confirmReplacement);
      reset();
    });
  };
  reset();

  return (/** @type {string} */ address, /** @type {Key[]} */ currentKeys) => {
    [owner, keys] = [address, currentKeys];
    preview();
  };
}

/**
 * @param {Key} key
 * @param {string} address Of the key being granted, in lower case.
 */
function replacementInWords({ session_key, application, allowances, scope }, address) {
  if (session_key.toLowerCase() !== address) return `Replace this application's live key, ${session_key}. Its terms end at once.`;
  const limits = allowances.map(({ allowance, asset, period }) => `${allowance} ${asset} ${periodInWords(period)}`);
  const terms = [`the name “${visible(application)}”`, ...limits, ...(scope ? [`the scope ${visible(scope)}`] : [])];
  return `Replace this key's terms. Only what the form says stays of ${list.format(terms)}.`;
}

/**
 * @param {string[]} assets
 * @param {() => void} onRemove
 */
function limitRow(assets, onRemove) {
  const remove = element("button", { type: "button", "aria-label": "Remove this limit" }, "×");
  const periods = PERIODS.map((value) => element("option", { value }, periodInWords(value)));
  const row = element(
    "div",
    { class: "row" },
    element("input", { "aria-label": "Amount", inputmode: "decimal", placeholder: "100" }),
    element("select", { "aria-label": "Asset" }, ...assets.map((asset) => element("option", {}, asset))),
    element("select", { "aria-label": "Period" }, ...periods),
    remove,
  );
  remove.onclick = () => {
    row.remove();
    byId("add-limit").focus();
    onRemove();
  };
  return row;
}

function readLimits() {
  return Array.from(byId("limits").children, (row) => {
    const [amount, asset, period] = Array.from(row.children, (field) => /** @type {HTMLInputElement} */ (field).value.trim());
    return { amount, asset, period };
  });
}

/**
 * Gives the policy and the same in words, or throws what is missing.
 * @param {string} owner
 * @returns {{ policy: Policy, sentence: string }}
 */
function readForm(owner) {
  const application = inputById("application").value.trim();
  const address = inputById("session-key").value.trim();
  const limits = readLimits();
  const operations = [...byId("operations").querySelectorAll("input")].filter((box) => box.checked);
  const until = new Date(`${inputById("until").value}T23:59:59`);
  const recipients = inputById("recipients").value.split(/[\s,]+/).filter(Boolean);

  if (!application) throw new Error("Name the application that gets the key.");
  if (!ADDRESS.test(address)) throw new Error("Give the bot's address: 0x and 40 hex digits. Never paste its secret.");
  if (address.toLowerCase() === owner.toLowerCase()) throw new Error("That is your wallet's address. Give the bot's.");
  if (limits.length === 0) throw new Error("Add at least one limit: a key with none could spend everything.");
  if (!limits.every(({ amount }) => AMOUNT.test(amount))) throw new Error("Give each limit an amount, such as 100 or 2.5.");
  if (operations.length === 0) throw new Error("Choose at least one way to spend.");
  if (!(until.getTime() > Date.now())) throw new Error("Choose a last day that has not passed.");
  if (!recipients.every((recipient) => ADDRESS.test(recipient))) throw new Error("Each recipient must be an address.");
  if ([address, ...recipients].some((it) => ZERO_ADDRESS.test(it))) throw new Error("Nobody has the key of the zero address.");

  const caps = list.format(limits.map(({ amount, asset, period }) => `${amount} ${asset} ${periodInWords(period)}`));
  const lastDay = until.toLocaleDateString("en-GB", { dateStyle: "long" });
  const payees = recipients.length > 0 ? `only to ${list.format(recipients)}` : "to anyone";
  const ways = list.format(operations.map((box) => box.dataset.words ?? box.value));
  return {
    sentence:
      `“${visible(application)}” may spend up to ${caps} until ${lastDay}, ${payees}, by ${ways}.` +
      uncappedAssets(limits).map((asset) => ` Its total in ${asset} has no cap: many payments can empty your balance.`).join(""),
    policy: {
      application,
      session_key: address,
      allowances: limits.map(({ amount, asset, period }) => ({ asset, amount: period ? `${amount}/${period}` : amount })),
      scope: [...operations.map((box) => box.value), ...recipients.map((recipient) => `to:${recipient}`)].join(","),
      expires_at: until.getTime() / 1000,
    },
  };
}
