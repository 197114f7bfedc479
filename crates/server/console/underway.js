// The deposits and withdrawals that are on their way, each with what it waits for.

import { now } from "./broker.js";
import { rowButton } from "./controls.js";
import { byId, element, keepRows, shorten, timeInWords } from "./dom.js";
import { notifyFailure } from "./notices.js";
import { depositsLike, fateOf } from "./sent.js";
import { isRedeemed } from "./vault-state.js";

/**
 * @import { Desk } from "./dashboard.js"
 * @import { Withdrawal } from "./lists.js"
 * @import { Fate, Sent, sentList } from "./sent.js"
 * @import { Chain } from "./vault.js"
 * @import { ChainAccess } from "./wallet.js"
 * @typedef {{ id: string, title: string, why: string, label?: string, action?: () => Promise<void> | void }} Row
 */

const CANNOT_ASK = "Your wallet is locked or on another chain, so this page cannot tell";

/** @param {string} [confirmations] */
const finalityInWords = (confirmations = "") =>
  /^\d+$/.test(confirmations) ? `until ${confirmations} more blocks are on top of it` : `until its block is ${confirmations}, which can take half an hour`;

/** @param {Row} row */
function rowView({ title, why, label, action }) {
  const heading = element("div", { class: "row spread" }, element("strong", {}, title));
  if (label && action) heading.appendChild(rowButton(label, action)).setAttribute("aria-label", `${label}: ${title}`);
  return element("li", {}, heading, element("p", { class: "muted" }, why));
}

/**
 * Gives the function that brings the list up to date.
 * @param {Desk} desk
 * @param {ReturnType<typeof sentList>} sent
 * @param {(withdrawal: Withdrawal) => Promise<void>} redeem
 */
export function underwayList(desk, sent, redeem) {
  const showRows = keepRows(byId("underway"));

  /** @type {(node: ChainAccess, item: Sent) => Promise<Fate | undefined>} */
  const learnFate = (node, item) => fateOf(node, item, (nonce) => sent.update(item, { nonce })).catch(() => undefined);

  /** @type {(item: Sent, words: string) => undefined} */
  function drop(item, words) {
    sent.remove(item);
    notifyFailure(words);
  }

  /** @type {(item: Sent, chain: Chain, node?: ChainAccess) => Promise<Row | undefined>} */
  async function depositRow(item, chain, node) {
    const sum = `${item.amount} ${item.asset}`;
    const hide = () => {
      sent.remove(item);
      desk.onChange();
    };
    const row = (/** @type {string} */ why) => ({ id: item.hash, title: `Deposit of ${sum}`, why, label: "Hide", action: hide });
    const fate = node && (await learnFate(node, item));
    if (!node || !fate) return row(`${CANNOT_ASK} whether it was mined. If so, it is credited once it is final.`);
    if (fate === "reverted") return drop(item, `The deposit of ${sum} failed on the chain, and moved nothing.`);
    if (fate === "waiting") return row(`Transaction ${shorten(item.hash)} waits to be mined.`);

    const token = chain.assets.find(({ asset }) => asset === item.asset);
    const hashes = fate === "mined" ? [item.hash] : token && (await depositsLike(node, item, token, chain.vault).catch(() => undefined));
    const hash = hashes?.find((found) => found === item.hash || sent.all().every((other) => other.hash !== found));
    if (hash) {
      sent.update(item, { hash, isMined: true });
      return row(`Transaction ${shorten(hash)} is mined, and waits ${finalityInWords(desk.confirmations)}.`);
    }
    if (hashes && fate === "replaced") return drop(item, `The deposit of ${sum} was cancelled or replaced in your wallet, and was not made.`);
    return row(
      `Your wallet's node does not know ${shorten(item.hash)}, so this page cannot tell what became of it. A Safe may still need its other owners, ` +
        "or the transaction was sped up or cancelled. If the deposit is made, it is credited all the same.",
    );
  }

  /** @type {(withdrawal: Withdrawal, node?: ChainAccess) => Promise<Row>} */
  async function withdrawalRow(withdrawal, node) {
    const { id, amount, asset, to, deadline, transaction } = withdrawal;
    /** @type {(why: string, label?: string) => Row} */
    const row = (why, label) => ({ id: transaction?.data ?? "", title: `Withdrawal of ${amount} ${asset}${to === desk.address ? "" : ` to ${shorten(to)}`}`, why, label, action: () => redeem(withdrawal) });
    const item = sent.all().find((it) => it.withdrawal === id);
    // The vault is asked last, since a transaction fails if another has just paid the same voucher.
    const fate = node && item && (await learnFate(node, item));
    const isPaid = node && (await isRedeemed(node, withdrawal));
    const time = timeInWords(deadline);
    if (isPaid) return row("Paid, and waiting to be final.");
    if (Date.parse(deadline) < now()) return row(`Unless it was mined by ${time}, the amount returns once a later block is final.`);
    const otherwise = `Unless it is mined by ${time}, the amount returns to your balance.`;
    // A voucher pays once, however often it is sent.
    if (isPaid === undefined) return row(`${CANNOT_ASK} whether it has been paid. ${otherwise}`, item ? "Send again" : "Send");
    if (!item) return row(`It is set aside, and waits for someone to send it. ${otherwise}`, "Send");
    const stories = { waiting: "waits to be mined", reverted: "failed on the chain", replaced: "was cancelled or replaced in your wallet" };
    const story = Reflect.get(stories, fate ?? "") ?? "has not paid it yet. A Safe may still need its other owners";
    return row(`Transaction ${shorten(item.hash)} ${story}. ${otherwise}`, "Send again");
  }

  return async function refresh(/** @type {Chain} */ chain, /** @type {Withdrawal[]} */ pending) {
    await sent.dropCredited();
    const deposits = sent.all().filter(({ withdrawal }) => withdrawal === undefined);
    const { chain: access } = desk.signer;
    const isOnChain = deposits.length + pending.length > 0 && Number(await access?.query("eth_chainId").catch(() => 0)) === chain.chain_id;
    const node = isOnChain ? access : undefined;
    const rows = await Promise.all([...deposits.map((item) => depositRow(item, chain, node)), ...pending.map((it) => withdrawalRow(it, node))]);
    showRows(rows.flatMap((row) => (row ? [[JSON.stringify(row), () => rowView(row)]] : [])));
  };
}
