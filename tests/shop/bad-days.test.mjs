// Buyers replay, race and alter their headers against two processes of one shop, one in each language. Meanwhile the
// processes are killed, and their requests and the broker's answers are lost. SHOP_SEEDS=0..20 runs more seeds.

import assert from "node:assert/strict";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";

import { formatUnits, parseUnits } from "viem/utils";

import { eventually } from "../helpers/eventually.mjs";
import { seeded } from "../helpers/random.mjs";
import { LANGUAGES, Market, allHolds, offerOf, paymentFor, send } from "./helpers.mjs";

const [BUYERS, LEAST_ORDERS_EACH, KILLS] = [4, 25, 4];
const TIMEOUT_SECONDS = 4;
const PRICES = { quote: "0.05", report: "2" };

const referenceOf = ({ payload }) => JSON.parse(payload.params).reference;
const withCall = (payment, changes) => ({ ...payment, payload: { ...payment.payload, ...changes } });
const sum = (amounts) => amounts.reduce((total, amount) => total + parseUnits(amount, 6), 0n);

/** Each gives what a buyer sends at once, from a good payment, a way to sign it anew, and an earlier one. */
const HABITS = {
  honest: (good) => [good],
  race: (good) => [good, good, good, good],
  replay: (good, _, earlier) => [earlier ?? good],
  "name the attempt": (good) => Array(3).fill(withCall(good, { proof: { ...good.payload.proof, attempt: "mine" } })),
  "sign it twice": async (good, sign) => [good, await sign({})],
  "pay less": async (good, sign) => [await sign({ amount: "0.01" })],
  "pay less, and claim more": async (good, sign) => [withCall(await sign({ amount: "0.01" }), { params: good.payload.params })],
  "pay another": async (good, sign) => [await sign({ payee: "0x1111111111111111111111111111111111111111" })],
  "let it expire early": async (good, sign) => [await sign({ expires_at: Math.floor(Date.now() / 1000) + 2 })],
  "forge the phase": (good) => [good, withCall(good, { valetkeyPhase: { context: { phase: "cancel" } } })],
};

const [from, to] = (process.env.SHOP_SEEDS ?? "0..2").split("..").map(Number);
for (let seed = from; seed < to; seed++) {
  test(`no payment is served twice, and no unit is lost (seed ${seed})`, async (t) => {
    const market = await Market.start(t);
    const [keeper, relay, faults] = [await market.shopkeeper(), await market.relay(), seeded(`${seed} faults`)];
    const open = (language) => market.shop(language, keeper, { url: relay.url, timeout: TIMEOUT_SECONDS });
    const running = await Promise.all(LANGUAGES.map(open));
    const offers = { quote: await offerOf(`${running[0].url}/quote`), report: await offerOf(`${running[0].url}/report`) };
    const [processes, orders] = [[...running], new Map()];
    let [kills, losses] = [0, 0];
    relay.fault = (method) => (method.endsWith("_hold") && faults.chance(8) && ++losses ? faults.pick(["lose request", "lose answer", "lose answer"]) : undefined);

    async function shop(customer, random) {
      const sent = { quote: [], report: [] };
      for (let count = 0; count < LEAST_ORDERS_EACH || kills < KILLS; count++) {
        const route = random.pick(Object.keys(PRICES));
        const good = await paymentFor(customer, offers[route]);
        const sign = (changes) => paymentFor(customer, offers[route], { ...JSON.parse(good.payload.params), ...changes });
        const payments = await random.pick(Object.values(HABITS))(good, sign, sent[route].at(-1 - random.index(5)));
        const query = `ms=${random.index(150)}&used=%22${random.index(3) * 700_000}%22&status=${random.chance(10) ? 500 : 200}`;
        sent[route].push(payments[0]);
        const ask = async (payment) => {
          const answer = await send(`${random.pick(running).url}/${route}?${query}`, payment).catch(() => ({ status: "lost" }));
          const reference = referenceOf(payment);
          orders.set(reference, { route, answers: [...(orders.get(reference)?.answers ?? []), answer] });
        };
        await Promise.all([...payments.map(ask), sleep(20)]);
      }
    }

    async function kill(random) {
      for (; kills < KILLS; kills++) {
        await sleep(300 + random.index(700));
        const position = kills % running.length;
        const victim = running[position];
        // Just as a handler has begun.
        for (const before = victim.served.length; victim.served.length === before; ) await sleep(1);
        await victim.kill();
        processes.push((running[position] = await open(LANGUAGES[position])));
      }
    }

    const customers = await Promise.all(Array.from({ length: BUYERS }, () => market.user()));
    await Promise.all([kill(seeded(`${seed} kills`)), ...customers.map((customer, number) => shop(customer, seeded(`${seed} ${number}`)))]);
    await eventually(async () => assert.deepEqual(await keeper.owner.holds({ status: "pending" }), []));

    const holds = (await Promise.all(customers.map(allHolds))).flat();
    const served = processes.flatMap((it) => it.served);
    assert.equal(new Set(served).size, served.length, "a payment was served twice");
    assert.deepEqual(served.filter((reference) => !holds.some((hold) => hold.reference === reference)), [], "a handler ran without a hold");
    for (const { reference, payee, amount, status, settled } of holds) {
      const { route, answers } = orders.get(reference);
      assert.deepEqual([payee, amount], [keeper.wallet, PRICES[route]], "a hold on wrong terms was relayed");
      const [goods, ...more] = answers.filter((answer) => answer.status === 200);
      assert.deepEqual(more, []);
      // A process that is killed loses the settlements that it was still trying.
      if (goods && status !== "expired") assert.equal(settled, formatUnits(BigInt(goods.receipt.amount), 6));
      if (status === "settled") assert.ok(served.includes(reference) && (goods || answers.some((answer) => answer.status === "lost")), "a buyer paid for nothing");
    }
    for (const { owner, wallet } of customers) {
      const paid = sum(holds.filter((hold) => hold.payer === wallet).map((hold) => hold.settled));
      assert.deepEqual([sum([await owner.balance("usdc")]), sum([(await owner.keys())[0].allowances[0].used])], [sum(["1000"]) - paid, paid]);
    }
    assert.equal(sum([await keeper.owner.balance("usdc")]), sum(["1000", ...holds.map((hold) => hold.settled)]));

    // The run must have been a test of something.
    const copies = [...orders.values()].flatMap(({ answers }) => answers).filter(({ receipt }) => receipt?.errorReason === "not_first").length;
    const counts = { losses, copies, ...Object.fromEntries(["settled", "released", "expired"].map((it) => [it, holds.filter(({ status }) => status === it).length])) };
    t.diagnostic(`${orders.size} orders, ${served.length} served: ${JSON.stringify(counts)}`);
    assert.ok(Object.values(counts).every((count) => count > 0));
  });
}
