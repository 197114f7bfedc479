// The form that grants or renews a key. It always sets a limit and names what the key may do.

import { act } from "./actions.js";
import { ADDRESS, ZERO_ADDRESS } from "./broker.js";
import { changesTo } from "./changes.js";
import { onSubmit } from "./controls.js";
import { ask } from "./dialog.js";
import { byId, element, inputById, keepRows, messageOf, setText, visible } from "./dom.js";
import { familyOf } from "./family.js";
import { offerLastDay, readLastDay } from "./last-day.js";
import { areSameLimits, asAllowances, limitEditor } from "./limit-views.js";
import { notify } from "./notices.js";
import { signPolicy } from "./signing.js";
import { OPERATIONS, READ_ONLY, inWords, isLive, isWatchOnly, limitInWords, nameOf, rightsInWords, rightsOf, uncappedAssets } from "./terms.js";

/**
 * @import { Key } from "./broker.js"
 * @import { Terms } from "./changes.js"
 * @import { Desk, Snapshot } from "./dashboard.js"
 * @import { Policy } from "./signing.js"
 */

/** The one right that a watch-only key can have. */
const MAY_PAUSE = "may:pause";

const rightBoxes = () => [...byId("rights").querySelectorAll("input")];

/** @param {Desk} desk */
export function grantForm(desk) {
  const form = /** @type {HTMLFormElement} */ (byId("grant"));
  const [replace, watchOnly] = [inputById("replace"), inputById("watch-only")];
  const showChanges = keepRows(byId("changes"));
  const editor = limitEditor(desk.assets, preview);
  /** @type {Key[]} */
  let keys = [];
  /** The key whose Renew filled the form in. @type {Key | undefined} */
  let renewed;
  let isEdited = false;

  /** The key of this wallet that the form names. */
  function namedKey() {
    const address = inputById("session-key").value.trim().toLowerCase();
    return keys.find((key) => key.session_key.toLowerCase() === address);
  }

  function preview() {
    const own = namedKey();
    // Consent is asked for whatever the owner may not know that this ends.
    const isSurprise = (/** @type {Key} */ key) => (key === own ? !renewed || termsOf(key) !== termsOf(renewed) : key.application === readApplication());
    const replaced = keys.filter((key) => !key.parent && isLive(key) && isSurprise(key));
    const warning = replaced.map((key) => replacementInWords(key, key === own)).join(" ");
    if (byId("replace-text").textContent !== warning) replace.checked = false;
    setText(byId("replace-text"), warning);
    byId("replacing").hidden = !warning;
    setText(byId("grant-title"), renewed && own ? "Renew a key" : "Grant a key");
    setText(byId("sign"), renewed && own ? "Sign and renew" : "Sign and grant");
    byId("cancel-renewal").hidden = !renewed;
    form.classList.toggle("watch-only", watchOnly.checked);
    try {
      const terms = readTerms();
      setText(byId("sentence"), sentenceOf(terms, watchOnly.checked));
      const changes = own ? changesTo(own, terms, familyOf(keys).below(own).filter(isLive)) : [];
      showChanges(changes.map(({ words, widens }) => [words, () => element("li", widens ? { class: "warning" } : {}, words)]));
      byId("changing").hidden = changes.length === 0;
    } catch (missing) {
      setText(byId("sentence"), messageOf(missing));
      byId("changing").hidden = true;
    }
  }

  /** A name keeps any space that it was granted with, or its renewal would be another application. */
  function readApplication() {
    const typed = inputById("application").value;
    return typed === renewed?.application ? typed : typed.trim();
  }

  function readAddress() {
    const address = inputById("session-key").value.trim();
    const own = namedKey();
    if (!ADDRESS.test(address)) throw new Error("Give the bot's address: 0x and 40 hex digits. Never paste its secret.");
    if (address.toLowerCase() === desk.address.toLowerCase()) throw new Error("That is your wallet's address. Give the bot's.");
    if (own?.status === "revoked") throw new Error(`That key, “${nameOf(own)}”, was revoked for good. Have the bot make a new one.`);
    if (own?.parent) throw new Error(`That is the sub-key “${nameOf(own)}”, which cannot be granted. Renew it in the table of keys.`);
    return address;
  }

  /** Throws what is missing, or what the broker would refuse. @returns {Terms & { address: string }} */
  function readTerms() {
    const application = readApplication();
    if (!application) throw new Error("Name the application that gets the key.");
    const address = readAddress();
    const isWatching = watchOnly.checked;
    // With no allowance at all, a key could spend everything.
    const limits = isWatching ? [{ allowance: "0", asset: renewed?.allowances[0]?.asset ?? desk.assets[0].symbol }] : editor.read();
    const rights = rightBoxes().filter((box) => box.checked && (!isWatching || box.value === MAY_PAUSE)).map((box) => box.value);
    const recipients = isWatching ? [] : inputById("recipients").value.split(/[\s,]+/).filter(Boolean);
    if (!recipients.every((recipient) => ADDRESS.test(recipient))) throw new Error("Each recipient must be an address.");
    if ([address, ...recipients].some((it) => ZERO_ADDRESS.test(it))) throw new Error("Nobody has the key of the zero address.");
    return { application, address, limits, rights, recipients, until: readLastDay(inputById("until")) };
  }

  async function submit() {
    keys = await desk.keys.fresh();
    preview();
    const terms = readTerms();
    if (!byId("replacing").hidden && !replace.checked) {
      replace.focus();
      throw new Error("This would replace a live key's terms. Tick the box to do so.");
    }
    const policy = policyOf(terms);
    const name = `“${visible(policy.application)}”`;
    const isRenewal = namedKey() !== undefined;
    /** @param {Key} key */
    const hasTheseTerms = (key) =>
      isLive(key) &&
      key.session_key.toLowerCase() === terms.address.toLowerCase() &&
      [key.application, key.scope, Date.parse(key.expires_at)].join() === [policy.application, policy.scope, terms.until.getTime()].join() &&
      areSameLimits(key.allowances, terms.limits);
    const isDone = await act({
      what: `the ${isRenewal ? "renewal of" : "grant to"} ${name}`,
      sign: (what) => signPolicy(desk, what, policy),
      isMade: async () => (await desk.keys.fresh()).some(hasTheseTerms),
      again: () => form.requestSubmit(),
      done() {
        notify(isRenewal ? `Renewed ${name}.` : `Granted a key to ${name}.`);
        desk.keys.doubt();
        desk.onChange();
      },
    });
    if (isDone) reset();
  }

  function reset() {
    renewed = undefined;
    isEdited = false;
    form.reset();
    editor.fill([]);
    offerLastDay(inputById("until"));
    preview();
  }

  /** @param {Key} key */
  async function fillIn(key) {
    const body = [`The form has terms that you have not signed yet. Renewing “${nameOf(key)}” replaces them.`];
    if (isEdited && !(await ask({ title: "Discard what you have typed?", body, answers: ["Discard and renew"] }))) return;
    reset();
    renewed = key;
    const { rights, recipients } = rightsOf(key);
    inputById("application").value = key.application;
    inputById("session-key").value = key.session_key;
    inputById("recipients").value = recipients.join(", ");
    for (const box of rightBoxes()) box.checked = rights.includes(box.value);
    watchOnly.checked = isWatchOnly(key) && recipients.length === 0 && rights.every((right) => right === MAY_PAUSE);
    editor.fill(key.allowances);
    offerLastDay(inputById("until"), key.expires_at);
    preview();
    byId("grant-title").focus();
    form.scrollIntoView({ block: "nearest" });
  }

  byId("limits").append(editor.node);
  byId("cancel-renewal").onclick = () => {
    reset();
    byId("grant-title").focus();
  };
  form.oninput = () => {
    isEdited = true;
    preview();
  };
  onSubmit(form, submit);
  reset();

  return {
    fillIn,
    /** @param {Snapshot} snapshot */
    update(snapshot) {
      keys = snapshot.keys;
      preview();
    },
  };
}

/** @param {Key} key All that a grant sets. */
const termsOf = ({ id, application, scope, expires_at, allowances }) => JSON.stringify([id, application, scope, expires_at, allowances.map(limitInWords)]);

/** @type {(key: Key, isOwn: boolean) => string} */
const replacementInWords = (key, isOwn) =>
  isOwn
    ? `Replace the terms of “${visible(key.application)}”. Only what the form says stays.`
    : `Replace this application's live key, ${key.session_key}. It ends at once with any sub-keys, and the new limits count from now.`;

/** @type {(terms: Terms, isWatching: boolean) => string} */
function sentenceOf({ application, limits, rights, recipients, until }, isWatching) {
  const lastDay = until.toLocaleDateString("en-GB", { dateStyle: "long" });
  const payees = recipients.length > 0 ? `only to ${inWords.format(recipients)}` : "to anyone";
  const mayAlso = rights.length > 0 ? `It may ${rightsInWords(rights)}.` : "";
  if (isWatching) return `“${visible(application)}” may read the whole wallet until ${lastDay}, and can spend nothing. ${mayAlso}`;
  return [
    `“${visible(application)}” may spend up to ${inWords.format(limits.map(limitInWords))} until ${lastDay}, ${payees}.`,
    mayAlso || "It has no way to spend, and may only read.",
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
    allowances: asAllowances(limits),
    scope: [...operations, ...rights, ...recipients.map((recipient) => `to:${recipient}`)].join(","),
    expires_at: until.getTime() / 1000,
  };
}
