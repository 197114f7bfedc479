// Depositing and withdrawing. Whatever can be known to fail is said before the wallet is asked.

import { act } from "./actions.js";
import { checkAmount, fromUnits, toUnits } from "./amounts.js";
import { ADDRESS, PAGE_ITEMS, ZERO_ADDRESS, call, isRefusal, now, randomHex, read } from "./broker.js";
import { attempt, onSubmit } from "./controls.js";
import { ask } from "./dialog.js";
import { byId, element, inputById, messageOf, setText, timeInWords } from "./dom.js";
import { Stopped, notify, notifyUnfinished, waitForWallet } from "./notices.js";
import { readPayments } from "./payment-search.js";
import { bearings, sentList } from "./sent.js";
import { signCall } from "./signing.js";
import { inWords } from "./terms.js";
import { underwayList } from "./underway.js";
import { TRANSFER, isPaused, isRedeemed, obstacle, tokenBalance, vaultErrorIn, word } from "./vault-state.js";

/**
 * @import { Amount, Payment } from "./broker.js"
 * @import { Desk } from "./dashboard.js"
 * @import { Withdrawal } from "./lists.js"
 * @import { Sent } from "./sent.js"
 * @import { ChainAccess } from "./wallet.js"
 * @typedef {{ asset: string, token: string, decimals: number, owed: string, held: string }} Reserves
 * @typedef {{ chain_id: number, vault: string, status: string, assets: Reserves[] }} Chain
 */

/** @type {Record<string, string>} */
const TROUBLE = {
  behind: "The broker is behind the chain. Deposits are credited, and withdrawals resume, once it has caught up.",
  stopped: "The broker has stopped reading the chain. Nothing goes in or out until its operator has looked.",
};

/** @param {Reserves} reserves */
const isShort = ({ owed, held }) => toUnits(owed) > toUnits(held);

/** @param {Reserves} reserves */
const shortInWords = ({ asset, owed, held }) => `The vault holds ${held} ${asset}, but ${owed} is owed. Nobody can withdraw it, so do not deposit.`;

/** @param {Amount} sum */
const sumInWords = ({ amount, asset }) => `${amount} ${asset}`;

/**
 * Wires the form, and gives the function that brings the panel up to date.
 * @param {Desk} desk
 */
export function vaultPanel(desk) {
  const form = /** @type {HTMLFormElement} */ (byId("vault"));
  const sent = sentList(desk);
  const showUnderway = underwayList(desk, sent, redeem);
  /** @type {Promise<void> | undefined} */
  let looking;
  const referenceItem = `valetkey-reference-${desk.broker}-${desk.address}`;
  /** @type {() => Promise<Withdrawal[]>} */
  const readPending = async () => (await read(desk, "get_withdrawals", { status: "pending", limit: PAGE_ITEMS })).withdrawals;

  /** @param {number} chainId */
  async function nodeOn(chainId) {
    const node = desk.signer.chain;
    if (!node) throw new Error("The throw-away wallet cannot send transactions. Log in with a browser wallet.");
    await waitForWallet(`the switch to chain ${chainId}`, () => node.switchTo(chainId));
    return node;
  }

  /** Reads the form, and makes the checks that a deposit and a withdrawal share. */
  async function prepare() {
    /** @type {Chain} */
    const chain = await call("get_chain");
    const amount = inputById("vault-amount").value.trim();
    const reserves = chain.assets.find(({ asset }) => asset === inputById("vault-asset").value);
    if (!reserves) throw new Error("Choose an asset.");
    checkAmount(amount, reserves.asset, reserves.decimals);
    if (toUnits(amount) === 0n) throw new Error("Give an amount above zero.");
    if (isShort(reserves)) throw new Error(shortInWords(reserves));
    if (chain.status !== "ok") throw new Error(`${TROUBLE[chain.status]} Nothing was sent.`);
    const node = await nodeOn(chain.chain_id);
    if ((await node.query("eth_getCode", chain.vault, "latest")) === "0x") throw new Error("Your wallet finds no vault at the broker's address for it.");
    if (await isPaused(node, chain.vault)) throw new Error("The vault is paused, so nobody can withdraw. Nothing was sent.");
    return { chain, node, reserves, sum: { amount: fromUnits(toUnits(amount)), asset: reserves.asset } };
  }

  /**
   * @param {ChainAccess} node
   * @param {string} what
   * @param {{ chain_id: number, to: string, data: string }} transaction
   * @param {Pick<Sent, "amount" | "asset" | "withdrawal">} subject
   */
  async function send(node, what, { chain_id, to, data }, subject) {
    const found = await bearings(desk, node);
    // It is noted even if the owner has stopped waiting.
    async function sendAndNote() {
      sent.add({ ...subject, ...found, hash: (await node.send(chain_id, to, data)).toLowerCase() });
      desk.onChange();
    }
    await waitForWallet(what, sendAndNote, "If you still confirm it there, it is sent and listed here.").catch((error) => {
      if (error instanceof Stopped) throw error;
      throw new Error(vaultErrorIn(error) ?? `Your wallet says: “${messageOf(error)}”. Look there whether it sent ${what} all the same.`);
    });
  }

  async function deposit() {
    if (inputById("vault-to").value.trim()) throw new Error("A deposit is credited to this wallet. Clear the other address.");
    const { chain, node, reserves, sum } = await prepare();
    const units = toUnits(sum.amount, reserves.decimals);
    const owned = await tokenBalance(node, reserves.token);
    if (owned !== undefined && owned < units) {
      throw new Error(`Your wallet has only ${fromUnits(owned, reserves.decimals)} ${sum.asset} on the chain. Nothing was sent.`);
    }
    const transaction = { chain_id: chain.chain_id, to: reserves.token, data: TRANSFER + word(chain.vault) + word(units) };
    await send(node, `the deposit of ${sumInWords(sum)}`, transaction, sum);
    form.reset();
    notify(`Your wallet has taken the deposit of ${sumInWords(sum)}. It is credited once it is final.`);
  }

  /** @param {ChainAccess} node Whether to go on, though an earlier withdrawal may be the one that the owner means. */
  async function confirmAnother(node) {
    const pending = (await readPending()).filter(({ deadline }) => Date.parse(deadline) > now());
    const paid = await Promise.all(pending.map((withdrawal) => isRedeemed(node, withdrawal)));
    const unpaid = pending.filter((_, index) => !paid[index]);
    const body = [`${inWords.format(unpaid.map(sumInWords))} is set aside already, and has not been paid out. To finish that, cancel here and press Send beside it.`];
    return unpaid.length === 0 || Boolean(await ask({ title: "Make another withdrawal?", body, answers: ["Withdraw more"] }));
  }

  /** A reference is kept, across reloads too, until a withdrawal has it. So a try that is in doubt and its retry make only one. */
  async function nextReference() {
    const kept = localStorage.getItem(referenceItem);
    if (kept && (await readPayments(desk, { reference: kept })).length === 0) return kept;
    const reference = `page-${randomHex(6)}`;
    localStorage.setItem(referenceItem, reference);
    return reference;
  }

  async function withdraw() {
    const to = inputById("vault-to").value.trim() || desk.address;
    if (!ADDRESS.test(to) || ZERO_ADDRESS.test(to)) throw new Error("Give an address to withdraw to, or leave it empty for this wallet.");
    const { node, sum } = await prepare();
    const reference = await nextReference();
    if (!(await confirmAnother(node))) return;
    /** @type {{ ledger_balances: Amount[] }} */
    const { ledger_balances } = await read(desk, "get_ledger_balances");
    const balance = ledger_balances.find(({ asset }) => asset === sum.asset)?.amount ?? "0";
    if (toUnits(balance) < toUnits(sum.amount)) throw new Error(`You have only ${balance} ${sum.asset} here. Nothing was withdrawn.`);

    /** @param {Payment} payment */
    const isThis = ({ kind, asset, amount, counterparty }) =>
      kind === "withdrawal" && asset === sum.asset && toUnits(amount) === toUnits(sum.amount) && counterparty?.toLowerCase() === to.toLowerCase();
    const isDone = await act({
      what: `the withdrawal of ${sumInWords(sum)}${to === desk.address ? "" : ` to ${to}`}`,
      reference,
      sign: (what) => signCall(desk, what, "withdraw", { ...sum, to, reference }),
      isMade: async () => (await readPayments(desk, { reference })).some(isThis),
      done() {
        notifyUnfinished(`${sumInWords(sum)} is set aside. It is paid out once its transaction is sent.`);
        desk.onChange();
      },
    }).catch((error) => {
      if (isRefusal(error.cause, "reference_conflict") && localStorage.getItem(referenceItem) === reference) localStorage.removeItem(referenceItem);
      throw error;
    });
    if (!isDone) return;
    form.reset();
    // If this read fails, the notice above stands, and so does the button Send.
    const withdrawal = (await readPending().catch(() => [])).find((it) => it.reference === reference);
    if (withdrawal) await redeem(withdrawal);
  }

  /** @param {Withdrawal} withdrawal */
  async function redeem(withdrawal) {
    const { id, amount, asset, deadline, transaction } = withdrawal;
    if (!transaction) return;
    try {
      /** @type {Chain} */
      const chain = await call("get_chain");
      const reserves = chain.assets.find((it) => it.asset === asset);
      const node = await nodeOn(transaction.chain_id);
      if (await isRedeemed(node, withdrawal)) return notify(`The withdrawal of ${amount} ${asset} is paid, and waiting to be final.`);
      const cause = reserves && (await obstacle(node, transaction, withdrawal, reserves));
      if (cause) throw new Error(`Nothing was sent. ${cause}`);
      await send(node, `the transaction that pays out ${amount} ${asset}`, transaction, { amount, asset, withdrawal: id });
      notify(`Sent the withdrawal of ${amount} ${asset}.`);
    } catch (error) {
      const next = `press Send beside it, under “Deposit and withdraw”. Otherwise it returns to your balance after ${timeInWords(deadline)}.`;
      notifyUnfinished(`${messageOf(error)} The ${amount} ${asset} is still set aside. To have it paid out, ${next}`);
    } finally {
      desk.onChange();
    }
  }

  byId("deposit").onclick = () => attempt(form, deposit);
  byId("withdraw").onclick = () => attempt(form, withdraw);
  // Enter cannot say which way the money is to go.
  onSubmit(form, async () => {
    const body = [`${inputById("vault-amount").value.trim() || "0"} ${inputById("vault-asset").value}`];
    const answer = inputById("vault-to").value.trim() ? "Withdraw" : await ask({ title: "Deposit or withdraw?", body, answers: ["Deposit", "Withdraw"] });
    if (answer) await (answer === "Deposit" ? deposit() : withdraw());
  });

  return async function refresh() {
    const known = sent.all();
    /** @type {[Chain, Withdrawal[]]} */
    const [chain, pending] = await Promise.all([call("get_chain"), readPending()]);
    for (const item of known) if (item.withdrawal !== undefined && pending.every(({ id }) => id !== item.withdrawal)) sent.remove(item);
    const select = byId("vault-asset");
    if (select.children.length === 0) select.append(...chain.assets.map(({ asset }) => element("option", {}, asset)));
    setText(byId("vault-trouble"), [TROUBLE[chain.status], ...chain.assets.filter(isShort).map(shortInWords)].filter(Boolean).join(" "));
    byId("vault-section").hidden = byId("vault-link").hidden = chain.assets.length === 0;
    // A slow wallet must not hold up the rest of the page. If the broker is away, the other reads say so.
    looking ??= showUnderway(chain, pending).catch(() => {}).finally(() => (looking = undefined));
  };
}
