// The TypeScript client as a bot of truth.test.mjs.

import { readFileSync } from "node:fs";
import { privateKeyToAccount } from "viem/accounts";

import { InDoubt, Refusal, connect } from "../../../clients/typescript/dist/index.js";

const { url, secret, wallet, patience_ms: patienceMs, queues } = JSON.parse(readFileSync(0, "utf8"));
const broker = await connect(url, { patienceMs });
const bot = broker.agent(privateKeyToAccount(secret), { wallet });

async function pay({ payee, amount, reference, attempt, expires_at: expiresAt }) {
  try {
    const options = { reference, attempt };
    const made = await (expiresAt ? bot.createHold(payee, amount, "usdc", { ...options, expiresAt }) : bot.transfer(payee, amount, "usdc", options));
    return { heard: "paid", id: made.id, first: made.first };
  } catch (error) {
    if (error instanceof InDoubt) return { heard: "in doubt" };
    if (error instanceof Refusal) return { heard: "refused", reason: error.reason };
    throw error;
  }
}

async function work(orders) {
  for (const order of orders) {
    let outcome = await pay(order);
    if (outcome.heard === "in doubt" && order.is_sent_again) outcome = await pay(order);
    console.log(JSON.stringify({ reference: order.reference, ...outcome }));
  }
}

await Promise.all(queues.map(work));
await broker.close();
