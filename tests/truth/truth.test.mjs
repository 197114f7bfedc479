// Every client pays from one wallet through two brokers on PostgreSQL, behind a relay that misbehaves, while the limits
// and the balance fill and free up. In the end, what each client heard must be what the ledger has.
//
// clients/check builds the clients and runs this. TRUTH_SEEDS=0..20 runs more seeds.

import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { randomUUID } from "node:crypto";
import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";
import { generatePrivateKey, privateKeyToAccount, privateKeyToAddress } from "viem/accounts";

import { Admin, Refusal, connect } from "../../clients/typescript/dist/index.js";
import { seeded } from "../helpers/random.mjs";
import { makeFolder, removeFolder, serve } from "../helpers/broker.mjs";
import { startPostgres } from "../helpers/postgres.mjs";
import { startRelay } from "./relay.mjs";

const WINDOW_MS = 2000;
const ADMIN_TOKEN = "a-token-that-guards-only-tests";
const [QUEUES, ORDERS_IN_A_QUEUE] = [4, 15];
const PYTHON = process.env.PYTHON ?? join(import.meta.dirname, "../../clients/python/.venv/bin/python");
const BOTS = {
  typescript: [process.execPath, join(import.meta.dirname, "bots/bot.mjs")],
  python: [PYTHON, join(import.meta.dirname, "bots/bot.py")],
  asyncio: [PYTHON, join(import.meta.dirname, "bots/bot.py"), "aio"],
  rust: [process.env.RUST_BOT ?? join(import.meta.dirname, "../../target/debug/examples/truth-bot")],
};

async function startBroker(t, databaseUrl, key) {
  const folder = await makeFolder();
  await writeFile(join(folder, "valetkey.toml"), `auth.request_window_secs = ${WINDOW_MS / 1000}`);
  const environment = { VALETKEY_DATABASE_URL: databaseUrl, VALETKEY_BROKER_KEY: key, VALETKEY_ADMIN_TOKEN: ADMIN_TOKEN };
  const { host, adminHost, stop } = await serve(folder, ["--config", "valetkey.toml"], environment);
  t.after(() => stop("SIGKILL").then(() => removeFolder(folder)));
  return { host, admin: new Admin(`http://${adminHost}`, ADMIN_TOKEN) };
}

/** One in five is an order that every bot tries to pay. */
function ordersOf(seed, name, payee, holdsUntil) {
  const order = (queue, position) => {
    const reference = position % 5 === 2 ? `shared ${queue}.${position}` : `${name} ${queue}.${position}`;
    const random = seeded(`${seed} ${reference}`);
    const terms = { amount: String(1 + random.index(9)), expires_at: random.chance(25) ? holdsUntil : undefined };
    return { ...terms, payee, reference, attempt: `${name} ${reference}`, is_sent_again: random.chance(70) };
  };
  return Array.from({ length: QUEUES }, (_, queue) => Array.from({ length: ORDERS_IN_A_QUEUE }, (_, position) => order(queue, position)));
}

async function runBot([program, ...words], job, signal) {
  const running = promisify(execFile)(program, words, { timeout: 300_000, signal });
  running.child.stdin.end(JSON.stringify(job));
  return (await running).stdout.trim().split("\n").map((line) => JSON.parse(line));
}

/** Each makes the broker refuse payments for a while, and gives what ends that. */
function obstacles({ admin, owner, payee, grant }) {
  const book = (kind, sum) => admin[kind](owner.wallet, sum, "usdc", { reference: randomUUID() });
  const withTerms = (terms) => async (bot) => {
    await grant(bot, terms);
    return () => grant(bot);
  };
  return [
    async (bot) => {
      await owner.pause([bot.address]);
      return () => owner.resume([bot.address]);
    },
    async (bot) => {
      const { remaining } = (await owner.keys()).find((key) => key.session_key === bot.address).allowances[0];
      const hold = await bot.agent.createHold(payee, remaining, "usdc", { expiresIn: "1m" });
      return () => admin.releaseHold(hold.id);
    },
    async () => {
      await book("debit", await owner.balance("usdc"));
      return () => book("credit", "5000");
    },
    withTerms({ scope: "ledger.readonly" }),
    withTerms({ recipients: [privateKeyToAddress(generatePrivateKey())] }),
    withTerms({ allow: { usdc: ["500", "5/second"] } }),
  ];
}

/** Gives how many obstacles it put up. */
async function churn(random, choices, bot, relay, isDone) {
  let count = 0;
  while (!isDone()) {
    // A bot may have spent what the obstacle was to take.
    const lift = await random.pick(choices)(bot).catch((error) => assert.ok(error instanceof Refusal, error));
    await sleep(100 + random.index(700));
    await lift?.();
    relay.noteLifted();
    count += lift ? 1 : 0;
    await sleep(50 + random.index(250));
  }
  return count;
}

/** Each transfer and each hold, by its reference. */
async function readLedger(admin, wallet) {
  const made = new Map();
  for (let after = 0, page; (page = await admin.listPayments({ wallet, after })).length > 0; after = page.at(-1).id) {
    for (const { id, hold_id: holdId, reference, session_key: key } of page.filter((it) => it.session_key && it.from_account === wallet)) {
      assert.ok(!made.has(reference), `${reference} was paid twice`);
      made.set(reference, { id: holdId ?? id, key });
    }
  }
  return made;
}

/** What is untrue in `outcome`, if anything. */
function untruth(bot, { reference, heard, id, first, reason }, made) {
  const isOwn = made?.key === bot.address;
  if (heard === "refused" && isOwn) return `${bot.name} heard ${reason} of "${reference}", and paid it`;
  if (heard === "paid" && made?.id !== id) return `${bot.name} heard that "${reference}" is ${id}, and the ledger has ${made?.id}`;
  if (heard === "paid" && first !== isOwn) return `${bot.name} heard first: ${first} of "${reference}"`;
  return [];
}

const [from, to] = (process.env.TRUTH_SEEDS ?? "0..2").split("..").map(Number);
for (let seed = from; seed < to; seed++) {
  test(`what every client hears is what the ledger has (seed ${seed})`, async (t) => {
    const [databaseUrl, brokerKey] = [await startPostgres(t), generatePrivateKey()];
    const brokers = [await startBroker(t, databaseUrl, brokerKey), await startBroker(t, databaseUrl, brokerKey)];
    const [{ admin }, direct] = [brokers[0], await connect(`http://${brokers[0].host}`)];
    t.after(() => direct.close());
    const [owner, payee] = [direct.agent(privateKeyToAccount(generatePrivateKey())), privateKeyToAddress(generatePrivateKey())];
    const grant = ({ name, address }, terms) => owner.grant(address, { application: name, allow: { usdc: "500" }, expiresIn: "1h", ...terms });
    await admin.credit(owner.wallet, "5000", "usdc", { reference: "opening" });
    const holdsUntil = Math.floor(Date.now() / 1000) + 1800;

    async function play(name) {
      const secret = generatePrivateKey();
      const agent = direct.agent(privateKeyToAccount(secret), { wallet: owner.wallet });
      const bot = { name, address: agent.address, agent };
      await grant(bot);
      const relay = await startRelay(t, `${seed} ${name}`, brokers.map(({ host }) => host), WINDOW_MS * 1.25);
      // Every other seed leaves too little time to wait a lost try out, so that bots give up and send again.
      const job = { url: relay.url, secret, wallet: owner.wallet, patience_ms: seed % 2 ? 400 : 20_000, queues: ordersOf(seed, name, payee, holdsUntil) };
      let isDone = false;
      const paying = runBot(BOTS[name], job, t.signal).finally(() => (isDone = true));
      const churning = churn(seeded(`${seed} ${name} churn`), obstacles({ admin, owner, payee, grant }), bot, relay, () => isDone);
      const [outcomes, obstructed] = await Promise.all([paying, churning]);
      await relay.drain();
      return { ...bot, outcomes, obstructed, relay };
    }

    const bots = await Promise.all(Object.keys(BOTS).map(play));
    await sleep(WINDOW_MS);
    const ledger = await readLedger(admin, owner.wallet);
    assert.deepEqual(bots.flatMap((bot) => bot.outcomes.flatMap((outcome) => untruth(bot, outcome, ledger.get(outcome.reference)))), []);

    const count = (outcomes, kind) => outcomes.filter(({ heard }) => heard === kind).length;
    for (const { name, outcomes, obstructed, relay } of bots) {
      const heard = ["paid", "refused", "in doubt"].map((kind) => `${count(outcomes, kind)} ${kind}`).join(", ");
      t.diagnostic(`${name}: ${heard}; ${obstructed} obstacles; ${relay.paidAfterRefusal} made after a refusal`);
      assert.equal(outcomes.length, QUEUES * ORDERS_IN_A_QUEUE);
    }
    // The run must have been a test of something.
    const all = bots.flatMap(({ outcomes }) => outcomes);
    assert.ok(count(all, "paid") > 0 && count(all, "refused") > 0 && bots.some(({ relay }) => relay.paidAfterRefusal > 0));
  });
}
