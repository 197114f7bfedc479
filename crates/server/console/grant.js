// The form that grants or renews a key. It always sets a limit and names what the key may do.

import { AMOUNT } from "./amounts.js";
import { ADDRESS } from "./broker.js";
import { changesTo } from "./changes.js";
import { attempt, byId, element, inputById, keepRows, messageOf, setText, visible } from "./dom.js";
import { OPERATIONS, READ_ONLY, inWords, isLive, limitInWords, periodInWords, rightsInWords, rightsOf, uncappedAssets } from "./terms.js";

/**
 * @import { Key, Policy, Session } from "./broker.js"
 * @import { Cap, Terms } from "./changes.js"
 */

const ZERO_ADDRESS = /^0x0{40}$/i;
const PERIODS = ["day", "hour", "week", "minute", "tx", ""];
const DEFAULT_DAYS = 30;

const rightBoxes = () => [...byId("rights").querySelectorAll("input")];

/** @param {Date} day */
const setLastDay = (day) => (inputById("until").valueAsNumber = Date.UTC(day.getFullYear(), day.getMonth(), day.getDate()));

/**
 * @param {Session} session
 * @param {(policy: Policy, confirm: () => void) => Promise<void>} grant Calls `confirm` once the keys shown are fresh.
 */
export function grantForm({ assets, address: owner }, grant) {
  const form = /** @type {HTMLFormElement} */ (byId("grant"));
  const [replace, showChanges] = [inputById("replace"), keepRows(byId("changes"))];
  /** @type {Key[]} */
  let keys = [];
  /** The key whose Renew filled the form in. @type {Key | undefined} */
  let renewed;

  function preview() {
    const address = inputById("session-key").value.trim().toLowerCase();
    const granted = keys.filter((key) => !key.parent);
    const own = granted.find((key) => key.session_key.toLowerCase() === address);
    // Consent is asked for whatever the owner may not know that this ends.
    const isSurprise = (/** @type {Key} */ key) =>
      key === own ? !renewed || termsOf(key) !== termsOf(renewed) : key.application === readApplication();
    const warning = granted.filter((key) => isLive(key) && isSurprise(key)).map((key) => replacementInWords(key, key === own)).join(" ");
    if (byId("replace-text").textContent !== warning) replace.checked = false;
    setText(byId("replace-text"), warning);
    byId("replacing").hidden = !warning;
    setText(byId("grant-title"), renewed && own ? "Renew a key" : "Grant a key");
    setText(byId("sign"), renewed && own ? "Sign and renew" : "Sign and grant");
    byId("cancel-renewal").hidden = !renewed;
    try {
      const terms = readTerms();
      setText(byId("sentence"), sentenceOf(terms));
      const changes = own ? changesTo(own, terms) : [];
      showChanges(changes.map(({ words, widens }) => [words, () => element("li", widens ? { class: "warning" } : {}, words)]));
    } catch (missing) {
      setText(byId("sentence"), messageOf(missing));
      showChanges([]);
    }
    byId("changing").hidden = byId("changes").children.length === 0;
  }

  /** A name keeps any space that it was granted with, or its renewal would be another application. */
  function readApplication() {
    const typed = inputById("application").value;
    return typed === renewed?.application ? typed : typed.trim();
  }

  /** Throws what is missing. @returns {Terms & { address: string }} */
  function readTerms() {
    const [application, address] = [readApplication(), inputById("session-key").value.trim()];
    const limits = Array.from(byId("limits").children, (row) => {
      const [allowance, asset, period] = Array.from(row.children, (field) => /** @type {HTMLInputElement} */ (field).value.trim());
      return { allowance, asset, period };
    });
    const rights = rightBoxes().filter((box) => box.checked).map((box) => box.value);
    const until = new Date(`${inputById("until").value}T23:59:59`);
    const recipients = inputById("recipients").value.split(/[\s,]+/).filter(Boolean);

    if (!application) throw new Error("Name the application that gets the key.");
    if (!ADDRESS.test(address)) throw new Error("Give the bot's address: 0x and 40 hex digits. Never paste its secret.");
    if (address.toLowerCase() === owner.toLowerCase()) throw new Error("That is your wallet's address. Give the bot's.");
    if (limits.length === 0) throw new Error("Add at least one limit: a key with none could spend everything.");
    if (!limits.every(({ allowance }) => AMOUNT.test(allowance))) throw new Error("Give each limit an amount, such as 100 or 2.5.");
    if (!(until.getTime() > Date.now())) throw new Error("Choose a last day that has not passed.");
    if (!recipients.every((recipient) => ADDRESS.test(recipient))) throw new Error("Each recipient must be an address.");
    if ([address, ...recipients].some((it) => ZERO_ADDRESS.test(it))) throw new Error("Nobody has the key of the zero address.");
    return { application, address, limits, rights, recipients, until };
  }

  function confirmReplacement() {
    if (byId("replacing").hidden || replace.checked) return;
    replace.focus();
    throw new Error("This would replace a live key's terms. Tick the box to do so.");
  }

  function reset() {
    renewed = undefined;
    form.reset();
    byId("limits").replaceChildren(limitRow(assets, preview));
    setLastDay(new Date(Date.now() + DEFAULT_DAYS * 86_400_000));
    preview();
  }

  /** @param {Key} key */
  function fillIn(key) {
    reset();
    renewed = key;
    const { rights, recipients } = rightsOf(key);
    inputById("application").value = key.application;
    inputById("session-key").value = key.session_key;
    inputById("recipients").value = recipients.join(", ");
    for (const box of rightBoxes()) box.checked = rights.includes(box.value);
    if (key.allowances.length > 0) byId("limits").replaceChildren(...key.allowances.map((limit) => limitRow(assets, preview, limit)));
    if (Date.parse(key.expires_at) > Date.now() + DEFAULT_DAYS * 86_400_000) setLastDay(new Date(key.expires_at));
    preview();
    byId("grant-title").focus();
    form.scrollIntoView({ block: "nearest" });
  }

  byId("add-limit").onclick = () => {
    byId("limits").appendChild(limitRow(assets, preview)).querySelector("input")?.focus();
    preview();
  };
  byId("cancel-renewal").onclick = () => {
    reset();
    byId("grant-title").focus();
  };
  form.oninput = preview;
  form.onsubmit = (event) => {
    event.preventDefault();
    attempt(form, async () => {
      await grant(policyOf(readTerms()), confirmReplacement);
      reset();
    });
  };
  reset();

  return {
    fillIn,
    /** @param {Key[]} currentKeys */
    update(currentKeys) {
      keys = currentKeys;
      preview();
    },
  };
}

/** @param {Key} key All that a grant sets. */
const termsOf = ({ id, application, scope, expires_at, allowances }) =>
  JSON.stringify([id, application, scope, expires_at, allowances.map(limitInWords)]);

/** @type {(key: Key, isOwn: boolean) => string} */
const replacementInWords = (key, isOwn) =>
  isOwn
    ? `Replace the terms of “${visible(key.application)}”. Only what the form says stays.`
    : `Replace this application's live key, ${key.session_key}. Its terms end at once, and the new limits count from now.`;

/**
 * @param {string[]} assets
 * @param {() => void} onRemove
 * @param {Cap} [limit] Its asset and period are offered even if they are not the usual ones.
 */
function limitRow(assets, onRemove, limit = { allowance: "", asset: assets[0], period: "day" }) {
  /** @type {(label: string, values: string[], chosen: string, words: (value: string) => string) => HTMLElement} */
  const choice = (label, values, chosen, words) => {
    const options = [...new Set([...values, chosen])].map((value) => element("option", { value }, words(value)));
    return Object.assign(element("select", { "aria-label": label }, ...options), { value: chosen });
  };
  const remove = element("button", { type: "button", "aria-label": "Remove this limit" }, "×");
  const row = element(
    "div",
    { class: "row" },
    element("input", { "aria-label": "Amount", inputmode: "decimal", placeholder: "100", value: limit.allowance }),
    choice("Asset", assets, limit.asset, String),
    choice("Period", PERIODS, limit.period ?? "", periodInWords),
    remove,
  );
  remove.onclick = () => {
    row.remove();
    byId("add-limit").focus();
    onRemove();
  };
  return row;
}

/** @param {Terms} terms */
function sentenceOf({ application, limits, rights, recipients, until }) {
  const lastDay = until.toLocaleDateString("en-GB", { dateStyle: "long" });
  const payees = recipients.length > 0 ? `only to ${inWords.format(recipients)}` : "to anyone";
  return [
    `“${visible(application)}” may spend up to ${inWords.format(limits.map(limitInWords))} until ${lastDay}, ${payees}.`,
    rights.length > 0 ? `It may ${rightsInWords(rights)}.` : "It has no way to spend, and may only read.",
    ...uncappedAssets(limits).map((asset) => `Its total in ${asset} has no cap: many payments can empty your balance.`),
  ].join(" ");
}

/** @type {(terms: Terms & { address: string }) => Policy} */
function policyOf({ application, address, limits, rights, recipients, until }) {
  // A scope that named no operation would allow all that spend.
  const operations = rights.some((right) => right in OPERATIONS) ? [] : [READ_ONLY];
  return {
    application,
    session_key: address,
    allowances: limits.map(({ allowance, asset, period }) => ({ asset, amount: period ? `${allowance}/${period}` : allowance })),
    scope: [...operations, ...rights, ...recipients.map((recipient) => `to:${recipient}`)].join(","),
    expires_at: until.getTime() / 1000,
  };
}
