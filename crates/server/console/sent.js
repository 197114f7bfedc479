// The transactions that this browser has sent and the broker has yet to record. They outlast the page.
//
// The hash that a wallet gives may never be mined: speeding up or cancelling makes another, and a Safe's is no transaction's at all.

import { toUnits } from "./amounts.js";
import { readPayments } from "./payment-search.js";
import { TRANSFER_EVENT, word } from "./vault-state.js";
import { hex } from "./wallet.js";

/**
 * @import { Session } from "./broker.js"
 * @import { Token } from "./vault-state.js"
 * @import { ChainAccess } from "./wallet.js"
 * @typedef {{ hash: string, amount: string, asset: string, after: number, withdrawal?: number, block?: number, nonce?: number, isMined?: boolean }} Sent
 *   Its payment cannot lie before the cursor `after`, nor its transaction in or before `block`.
 * @typedef {"mined" | "reverted" | "waiting" | "replaced" | "unseen"} Fate  Another transaction has taken a `replaced` one's nonce.
 */

/** @param {Session} session */
export function sentList(session) {
  const name = `valetkey-sent-${session.broker}-${session.address}`;
  /** @type {() => Sent[]} */
  const all = () => JSON.parse(localStorage.getItem(name) ?? "[]");
  /** @param {Sent[]} list */
  const store = (list) => localStorage.setItem(name, JSON.stringify(list));

  /** Drops the deposits that the broker has credited. One whose own hash was never mined is known by its amount. */
  async function dropCredited() {
    const deposits = all().filter(({ withdrawal }) => withdrawal === undefined);
    if (deposits.length === 0) return;
    const since = Math.min(...deposits.map(({ after }) => after));
    const payments = await readPayments(session, { after: since });
    let list = all();
    for (const { id, asset, amount, tx_hash } of payments.filter(({ kind, tx_hash }) => kind === "deposit" && tx_hash)) {
      const open = list.filter((item) => item.withdrawal === undefined && item.after < id);
      const isAlike = (/** @type {Sent} */ item) => !item.isMined && item.asset === asset && toUnits(item.amount) === toUnits(amount);
      const credited = open.find(({ hash }) => hash === tx_hash) ?? open.find(isAlike);
      list = list.filter((item) => item !== credited);
    }
    store(list.map((item) => ({ ...item, after: Math.max(item.after, payments.at(-1)?.id ?? 0) })));
  }

  return {
    all,
    dropCredited,
    /** @param {Sent} sent It takes the place of an earlier transaction for the same withdrawal. */
    add: (sent) => store([...all().filter(({ withdrawal }) => withdrawal === undefined || withdrawal !== sent.withdrawal), sent]),
    /** @type {(sent: Sent, changes: Partial<Sent>) => void} */
    update: (sent, changes) => store(all().map((item) => (item.hash === sent.hash ? { ...item, ...changes } : item))),
    /** @param {Sent} sent */
    remove: (sent) => store(all().filter(({ hash }) => hash !== sent.hash)),
  };
}

/**
 * Where to look for a transaction later, read before it is sent.
 * @type {(session: Session, node: ChainAccess) => Promise<Pick<Sent, "after" | "block">>}
 */
export async function bearings(session, node) {
  const [[newest], block] = await Promise.all([readPayments(session, { limit: 1 }), node.query("eth_blockNumber").catch(() => undefined)]);
  return { after: newest?.id ?? 0, block: block ? Number(block) : undefined };
}

/**
 * It throws if the node cannot be asked. Only a nonce that the node has shown can prove a replacement, so `onNonce` should keep it.
 * @type {(node: ChainAccess, sent: Sent, onNonce: (nonce: number) => void) => Promise<Fate>}
 */
export async function fateOf(node, { hash, nonce = Infinity }, onNonce) {
  // Read in this order, a transaction that is mined meanwhile is not taken for its own replacement.
  const used = Number(await node.query("eth_getTransactionCount", node.from, "latest"));
  const transaction = await node.query("eth_getTransactionByHash", hash);
  const receipt = await node.query("eth_getTransactionReceipt", hash);
  if (receipt) return Number(receipt.status) === 0 ? "reverted" : "mined";
  if (transaction?.from?.toLowerCase() === node.from.toLowerCase()) onNonce(Number(transaction.nonce));
  if (transaction) return "waiting";
  return used > nonce ? "replaced" : "unseen";
}

/**
 * The hashes of the transactions that have made such a deposit since it was sent. It throws if the node cannot be asked.
 * @type {(node: ChainAccess, sent: Sent, token: Token, vault: string) => Promise<string[]>}
 */
export async function depositsLike(node, { amount, block }, { token, decimals }, vault) {
  if (block === undefined) throw new Error("It is not known where to look.");
  const topics = [TRANSFER_EVENT, `0x${word(node.from)}`, `0x${word(vault)}`];
  /** @type {{ data: string, blockNumber: string, transactionHash: string }[]} */
  const logs = await node.query("eth_getLogs", { address: token, topics, fromBlock: hex(block), toBlock: "latest" });
  const isAlike = (/** @type {(typeof logs)[0]} */ log) => Number(log.blockNumber) > block && BigInt(log.data) === toUnits(amount, decimals);
  return logs.filter(isAlike).map((log) => log.transactionHash.toLowerCase());
}
