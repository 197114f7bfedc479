// Depositing and withdrawing. The wallet sends each transaction, and the page says what is on its way.

import { AMOUNT, toUnits } from "./amounts.js";
import { ADDRESS, PAGE_ITEMS, call, randomHex, signedCall } from "./broker.js";
import { attempt, button, byId, element, inputById, keepRows, notify, setText, shorten, timeInWords, whileNotifying } from "./dom.js";
import { isPaused, obstacle, vaultErrorIn, word } from "./vault-state.js";
import { whileLoggedIn } from "./wallet.js";

/**
 * @import { Owner, Transaction } from "./broker.js"
 * @typedef {{ asset: string, token: string, decimals: number, owed: string, held: string }} Reserves
 * @typedef {{ chain_id: number, vault: string, status: string, assets: Reserves[] }} Chain
 * @typedef {{ id: number, to: string, asset: string, amount: string, status: string, deadline: string,
 *   transaction?: { chain_id: number, to: string, data: string } }} Withdrawal
 * @typedef {{ hash: string, amount: string, asset: string, after: number, withdrawal?: number }} Sent
 *   `after` is a cursor before which its payment cannot lie.
 */

const TRANSFER = "0xa9059cbb";
const CONFIRM = "Waiting for your wallet to send the transaction…";
/** @type {Record<string, string>} */
const TROUBLE = {
  behind: "The broker is behind the chain. Deposits are credited, and withdrawals resume, once it has caught up.",
  stopped: "The broker has stopped reading the chain. Nothing goes in or out until its operator has looked.",
};

/** @param {Reserves} reserves */
const isShort = ({ owed, held, decimals }) => toUnits(owed, decimals) > toUnits(held, decimals);

/** @param {Reserves} reserves */
const shortInWords = ({ asset, owed, held }) =>
  `The vault holds ${held} ${asset}, but ${owed} is owed. Nobody can withdraw it, so do not deposit.`;

/** @param {string} confirmations */
const finalityInWords = (confirmations) =>
  /^\d+$/.test(confirmations)
    ? `until ${confirmations} more blocks are on top of it`
    : `until its block is ${confirmations}, which can take half an hour`;

/** @param {Chain} chain */
function readForm(chain) {
  const amount = inputById("vault-amount").value.trim();
  const reserves = chain.assets.find(({ asset }) => asset === inputById("vault-asset").value);
  if (!reserves) throw new Error("Choose an asset.");
  if (!AMOUNT.test(amount) || !/[1-9]/.test(amount)) throw new Error("Give an amount, such as 100 or 2.5.");
  if ((amount.split(".")[1] ?? "").length > reserves.decimals) {
    throw new Error(`${reserves.asset} has only ${reserves.decimals} decimal places.`);
  }
  return { amount, reserves };
}

/**
 * The transactions that this browser has sent and the broker has yet to record. They outlast the page.
 * @param {string} name
 */
function sentList(name) {
  /** @type {() => Sent[]} */
  const all = () => JSON.parse(localStorage.getItem(name) ?? "[]");
  /** @param {Sent[]} list */
  const store = (list) => localStorage.setItem(name, JSON.stringify(list));
  return {
    all,
    /** @param {Sent} sent */
    put: (sent) => store([...all().filter(({ hash }) => hash !== sent.hash), sent]),
    /** @param {Sent} sent */
    remove: (sent) => store(all().filter(({ hash }) => hash !== sent.hash)),
  };
}

/**
 * Wires the form, and gives the function that brings the panel up to date.
 * @param {Owner & { address: string, token: string, confirmations: string, end: AbortController }} session
 * @param {() => void} onChange
 */
export function vaultPanel(session, onChange) {
  const { signer, address, token, broker, confirmations } = session;
  const form = /** @type {HTMLFormElement} */ (byId("vault"));
  const sent = sentList(`valetkey-sent-${broker}-${address}`);
  // Kept until it is answered, so that trying again after a lost answer withdraws once.
  let order = { terms: "", reference: "" };
  const showRows = keepRows(byId("underway"));

  function sender() {
    if (signer.chain) return signer.chain;
    throw new Error("The throw-away wallet cannot send transactions. Log in with a browser wallet.");
  }

  /** @param {number} chainId */
  const switchTo = (chainId) => whileLoggedIn(session.end.signal, () => sender().switchTo(chainId));

  /** @type {(chainId: number, to: string, data: string, what: Omit<Sent, "hash" | "after">) => Promise<void>} */
  async function send(chainId, to, data, what) {
    /** @type {{ payments: Transaction[] }} */
    const { payments } = await call("get_payments", { limit: 1 }, token);
    await switchTo(chainId);
    // A transaction that the wallet sends after a log-out is noted all the same.
    const sendAndNote = async () => sent.put({ ...what, hash: (await sender().send(chainId, to, data)).toLowerCase(), after: payments[0]?.id ?? 0 });
    await whileNotifying(CONFIRM, () => whileLoggedIn(session.end.signal, sendAndNote));
    onChange();
  }

  async function deposit() {
    /** @type {Chain} */
    const chain = await call("get_chain");
    const { amount, reserves } = readForm(chain);
    if (inputById("vault-to").value.trim()) throw new Error("A deposit is credited to this wallet. Clear the other address.");
    if (isShort(reserves)) throw new Error(shortInWords(reserves));
    if (chain.status !== "ok") throw new Error(`${TROUBLE[chain.status]} Nothing was sent.`);
    await switchTo(chain.chain_id);
    if (!(await sender().hasCode(chain.vault))) throw new Error("Your wallet finds no vault at the broker's address for it.");
    if (await isPaused(sender().read, chain.vault)) throw new Error("The vault is paused, so nobody can withdraw. Nothing was sent.");
    const data = TRANSFER + word(chain.vault) + word(toUnits(amount, reserves.decimals));
    await send(chain.chain_id, reserves.token, data, { amount, asset: reserves.asset });
    form.reset();
    notify(`Sent ${amount} ${reserves.asset} to the vault.`);
  }

  async function withdraw() {
    /** @type {Chain} */
    const chain = await call("get_chain");
    const { amount, reserves } = readForm(chain);
    const terms = { amount, asset: reserves.asset, to: inputById("vault-to").value.trim() || address };
    if (!ADDRESS.test(terms.to)) throw new Error("Give an address to withdraw to, or leave it empty for this wallet.");
    await switchTo(chain.chain_id);
    if (order.terms !== JSON.stringify(terms)) order = { terms: JSON.stringify(terms), reference: randomHex(16) };
    const { withdrawal } = await signedCall(session, "withdraw", { ...terms, reference: order.reference });
    order = { terms: "", reference: "" };
    form.reset();
    onChange();
    await redeem(withdrawal);
  }

  /** @param {Withdrawal} withdrawal */
  async function redeem(withdrawal) {
    const { id, amount, asset, transaction } = withdrawal;
    if (!transaction) return;
    /** @type {Chain} */
    const chain = await call("get_chain");
    const reserves = chain.assets.find((it) => it.asset === asset);
    await switchTo(transaction.chain_id);
    const cause = reserves && (await obstacle(sender().read, transaction, withdrawal, reserves));
    if (cause) throw new Error(`Nothing was sent. ${cause}`);
    await send(transaction.chain_id, transaction.to, transaction.data, { amount, asset, withdrawal: id }).catch((error) => {
      const named = vaultErrorIn(error);
      throw named ? new Error(named) : error;
    });
    notify(`Sent the withdrawal of ${amount} ${asset}.`);
  }

  /**
   * Drops what the broker has recorded, and what has failed on the chain.
   * @param {Withdrawal[]} pending
   */
  async function prune(pending) {
    for (const item of sent.all()) {
      /** @type {{ payments: Transaction[] }} */
      const { payments } = await call("get_payments", { after: item.after, limit: PAGE_ITEMS }, token);
      const isResolved = item.withdrawal !== undefined && !pending.some(({ id }) => id === item.withdrawal);
      if (isResolved || payments.some(({ tx_hash }) => tx_hash === item.hash)) sent.remove(item);
      else if (await signer.chain?.hasReverted(item.hash)) {
        sent.remove(item);
        notify(`The transaction for ${item.amount} ${item.asset} failed on the chain, and moved nothing.`, true);
      } else sent.put({ ...item, after: payments.at(-1)?.id ?? item.after });
    }
  }

  /** @param {Sent} item */
  function depositRow(item) {
    const why = `Transaction ${shorten(item.hash)} waits ${finalityInWords(confirmations)}.`;
    // A wallet that speeds a transaction up gives it another hash, and the page never learns that.
    return row(`Deposit of ${item.amount} ${item.asset}`, why, item.hash, "Hide", async () => {
      sent.remove(item);
      onChange();
    });
  }

  /** @param {Withdrawal} withdrawal */
  function withdrawalRow(withdrawal) {
    const { id, amount, asset, to, deadline, transaction } = withdrawal;
    const title = `Withdrawal of ${amount} ${asset} to ${shorten(to)}`;
    const hash = sent.all().find((item) => item.withdrawal === id)?.hash;
    const time = timeInWords(deadline);
    const identity = transaction?.data ?? "";
    const waits = hash && `Transaction ${shorten(hash)} waits ${finalityInWords(confirmations)}.`;
    if (Date.parse(deadline) < Date.now()) {
      const lapse = `Unless it was mined by ${time}, the amount returns once a later block is final.`;
      return row(title, [waits, lapse].filter(Boolean).join(" "), identity);
    }
    // A wallet can drop or cancel a transaction, and a voucher pays once however often it is sent.
    if (waits) return row(title, waits, identity, "Send again", () => redeem(withdrawal));
    const why = `It waits for someone to send it. If nobody has by ${time}, it returns to your balance.`;
    return row(title, why, identity, "Send", () => redeem(withdrawal));
  }

  /** @type {(title: string, why: string, identity: string, label?: string, action?: () => Promise<void>) => [string, () => HTMLElement]} */
  function row(title, why, identity, label, action) {
    function make() {
      const heading = element("div", { class: "row spread" }, element("strong", {}, title));
      if (label && action) heading.appendChild(button(label, action)).setAttribute("aria-label", `${label}: ${title}`);
      return element("li", {}, heading, element("p", { class: "muted" }, why));
    }
    return [JSON.stringify([title, why, identity]), make];
  }

  form.reset();
  form.onsubmit = (event) => event.preventDefault();
  byId("deposit").onclick = () => attempt(form, deposit);
  byId("withdraw").onclick = () => attempt(form, withdraw);

  return async function refresh() {
    /** @type {[Chain, { withdrawals: Withdrawal[] }]} */
    const [chain, { withdrawals }] = await Promise.all([
      call("get_chain"),
      call("get_withdrawals", { status: "pending", limit: PAGE_ITEMS }, token),
    ]);
    await prune(withdrawals);
    if (session.end.signal.aborted) return;
    const select = byId("vault-asset");
    if (select.children.length === 0) select.append(...chain.assets.map(({ asset }) => element("option", {}, asset)));
    setText(byId("vault-trouble"), [TROUBLE[chain.status], ...chain.assets.filter(isShort).map(shortInWords)].filter(Boolean).join(" "));
    const deposits = sent.all().filter((item) => item.withdrawal === undefined);
    showRows([...deposits.map(depositRow), ...withdrawals.map(withdrawalRow)]);
    byId("vault-section").hidden = chain.assets.length === 0;
  };
}
