// A shop on Express. It takes its job as an argument, and prints a line of JSON for each thing that it does.

import { writeSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";

import { paymentMiddleware, setSettlementOverrides } from "@x402/express";
import express from "express";
import { privateKeyToAccount } from "viem/accounts";

import { connect } from "../../../clients/typescript/dist/index.js";
import { seller } from "../../../clients/typescript/dist/x402/index.js";

const job = JSON.parse(process.argv[2]);
// Not buffered, so that a kill loses nothing.
const say = (news) => writeSync(1, `${JSON.stringify(news)}\n`);

const broker = await connect(job.url, { patienceMs: job.patience_ms });
const shop = await seller(broker.agent(privateKeyToAccount(job.secret), { wallet: job.wallet }), { onError: ({ message }) => say({ error: message }) });
const terms = { maxTimeoutSeconds: job.timeout };

const app = express().set("env", "test");
app.use(paymentMiddleware({ "/quote": { accepts: shop.exact("0.05", "usdc", terms) }, "/report": { accepts: shop.upto("2", "usdc", terms) } }, shop.server));
app.get("/free", (request, response) => response.json({}));
app.get(["/quote", "/report"], async ({ headers, query }, response) => {
  say({ served: JSON.parse(JSON.parse(atob(headers["payment-signature"])).payload.params).reference });
  if (query.ms) await sleep(Number(query.ms));
  if (query.link) return response.redirect(307, query.link);
  if (query.throw) throw new Error("the handler has failed");
  if (query.used) setSettlementOverrides(response, { amount: JSON.parse(query.used) });
  response.status(Number(query.status ?? 200)).json({ goods: true });
});
const listener = app.listen(0, "127.0.0.1", () => say({ port: listener.address().port }));
