// A buyer on fetch. It gets each of its job's pages in turn, and prints a line of JSON for each.

import { wrapFetchWithPayment } from "@x402/fetch";
import { privateKeyToAccount } from "viem/accounts";

import { connect } from "../../../clients/typescript/dist/index.js";
import { buyer } from "../../../clients/typescript/dist/x402/index.js";

const job = JSON.parse(process.argv[2]);
const broker = await connect(job.url);
const pay = wrapFetchWithPayment(fetch, await buyer(broker.agent(privateKeyToAccount(job.secret), { wallet: job.wallet }), { atMost: job.at_most }));

for (const page of job.pages) {
  const began = performance.now();
  try {
    const response = await pay(page);
    const [body, receipt] = [await response.text(), response.headers.get("payment-response")];
    console.log(JSON.stringify({ status: response.status, body, receipt, ms: performance.now() - began }));
  } catch (error) {
    console.log(JSON.stringify({ error: error.message }));
  }
}
await broker.close();
