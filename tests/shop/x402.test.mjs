// The x402 plug-ins of both languages, in the official middlewares and clients.

import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { test } from "node:test";

import { eventually } from "../helpers/eventually.mjs";
import { LANGUAGES, Market, allHolds, decode, encode, offerOf, paymentFor, send } from "./helpers.mjs";

const STRANGER = "0x1111111111111111111111111111111111111111";
const used = (amount) => `used=${encodeURIComponent(JSON.stringify(amount))}`;
const endings = async (user) => (await allHolds(user)).map(({ status, settled }) => `${status} ${settled}`);

async function setUp(t, language, job) {
  const market = await Market.start(t);
  const [keeper, customer, relay] = [await market.shopkeeper(), await market.user(), await market.relay()];
  const shop = await market.shop(language, keeper, { url: relay.url, ...job });
  const quote = `${shop.url}/quote`;
  const offer = await offerOf(quote);
  relay.methods.length = 0;
  return { market, keeper, customer, relay, shop, quote, offer };
}

for (const language of LANGUAGES) {
  const other = LANGUAGES.find((it) => it !== language);

  test(`a ${other} buyer pays a ${language} seller, at two requests to the broker`, async (t) => {
    const { market, keeper, customer, relay, shop, quote, offer } = await setUp(t, language);
    const broker = market.broker.address;
    assert.deepEqual(offer, {
      ...{ scheme: "exact", network: `valetkey:${broker.slice(2, 34).toLowerCase()}`, asset: "usdc", amount: "50000", payTo: keeper.wallet },
      ...{ maxTimeoutSeconds: 300, extra: { broker, paymentFlow: "escrow" } },
    });

    const ofBuyer = await market.relay();
    const got = await market.buy(other, customer, [quote, `${shop.url}/report?${used("400000")}`], { url: ofBuyer.url });
    assert.deepEqual(got.map(({ status, receipt }) => [status, receipt.amount, receipt.payer]), [[200, "50000", customer.wallet], [200, "400000", customer.wallet]]);
    assert.deepEqual(relay.methods, ["create_hold", "settle_hold", "create_hold", "settle_hold"]);
    assert.deepEqual(ofBuyer.methods.sort(), ["get_assets", "get_config", "get_request_limits", "get_time"]);

    await keeper.agent.refund((await keeper.agent.settlementOf(Number(got[1].receipt.transaction))).id, "0.1");
    assert.deepEqual([await keeper.owner.balance("usdc"), (await customer.owner.keys())[0].allowances[0].used], ["1000.35", "0.35"]);
  });

  test(`a ${language} seller takes what was used, and nothing for a failure`, async (t) => {
    const { market, customer, shop } = await setUp(t, language);
    const cases = [
      [`quote?${used("1")}`, 200, "settled 0.05"],
      [`quote?${used("plenty")}`, 200, "settled 0.05"],
      [`quote?${used("$9")}`, 200, "settled 0.05"],
      ["report", 200, "settled 2"],
      [`report?${used("2000001")}`, 200, "settled 2"],
      [`report?${used("250%")}`, 200, "settled 2"],
      [`report?${used("12.5%")}`, 200, "settled 0.25"],
      [`report?${used("$0.30")}`, 200, "settled 0.3"],
      [`report?${used(7)}`, 200, "settled 0.000007"],
      [`report?${used("0")}`, 200, "released 0"],
      ...["0.4", "-1", "1e3", "1e1%", "", null].map((malformed) => [`report?${used(malformed)}`, 200, "released 0"]),
      ["quote?status=404", 404, "released 0"],
      ["report?throw=1", 500, "released 0"],
    ];
    const got = await market.buy(language, customer, cases.map(([page]) => `${shop.url}/${page}`));
    const ended = await endings(customer);
    assert.deepEqual(cases.map(([page], position) => [page, got[position].status, ended[position]]), cases);
    assert.deepEqual(shop.errors.map((error) => /is released: the override/.test(error)), Array(6).fill(true));
  });

  test(`a ${language} seller charges for its handler's redirect, and not for its router's`, async (t) => {
    const { market, customer, shop } = await setUp(t, language);
    const got = await market.buy("python", customer, [`${shop.url}/quote/?link=${encodeURIComponent("/quote?signature=1")}`, `${shop.url}/report/?page=1|2`]);
    // Express serves a trailing slash itself.
    const [status, ending] = language === "python" ? [307, "released 0"] : [200, "settled 2"];
    assert.deepEqual([got.map((it) => it.status), await endings(customer)], [[307, status], ["settled 0.05", ending]]);
  });

  test(`a ${language} seller serves a header once, and relays none on wrong terms`, async (t) => {
    const { market, customer, relay, shop, quote, offer } = await setUp(t, language);
    const good = await paymentFor(customer, offer);
    const withCall = (changes) => ({ ...good, payload: { ...good.payload, ...changes } });
    const transfer = { destination: offer.payTo, allocations: [{ asset: "usdc", amount: "0.05" }], reference: "direct" };
    for (const [payment, reason] of [
      [await paymentFor(customer, offer, { amount: "0.049999" }), "wrong_amount"],
      [await paymentFor(customer, offer, { asset: "eth" }), "wrong_asset"],
      [await paymentFor(customer, offer, { payee: STRANGER }), "wrong_payee"],
      [await paymentFor(customer, offer, { expires_at: Math.floor(Date.now() / 1000) + 200 }), "hold_too_short"],
      [await paymentFor(customer, offer, { expires_at: Date.now() + 1000 }), "malformed"],
      [withCall(await customer.agent.prove("transfer", transfer)), "wrong_method"],
      [withCall({ params: `${good.payload.params}, "method": "transfer"` }), "malformed"],
      [withCall({ proof: null }), "malformed"],
      [withCall({ params: good.payload.params.replace("{", '{"valid_until":{"\\u0024serde_json::private::RawValue":"x"},') }), "malformed"],
      [withCall({ valetkeyPhase: { context: { phase: "after-handler" } } })],
      [{ ...(await paymentFor(customer, { ...offer, amount: "1" })) }],
    ]) {
      const { status, receipt } = await send(quote, payment);
      assert.deepEqual([status, reason && receipt.errorReason], [402, reason]);
    }
    assert.deepEqual([shop.served, relay.methods.filter((method) => method !== "get_time")], [[], []]);

    // The copies come while the first is being served, and name the same attempt.
    const copy = withCall({ proof: { ...good.payload.proof, attempt: "mine" } });
    const answers = await Promise.all([1, 2, 3].map(() => send(`${quote}?ms=300`, copy)));
    answers.push(await send(quote, good));
    assert.deepEqual(answers.map(({ receipt }) => receipt.errorReason ?? "paid").sort(), ["not_first", "not_first", "not_first", "paid"]);
    assert.deepEqual([shop.served.length, await endings(customer)], [1, ["settled 0.05"]]);

    const poor = await market.user({ allow: { usdc: "0.031415" } });
    const refused = await send(quote, await paymentFor(poor, offer));
    assert.deepEqual([refused.status, refused.receipt.errorReason], [402, "allowance_exceeded"]);
    assert.doesNotMatch(JSON.stringify(refused), /31415/);
  });

  test(`a ${language} seller's lost answers turn nobody away, and charge once`, async (t) => {
    const { customer, relay, shop, quote, offer } = await setUp(t, language, { patience_ms: 1500 });
    const faults = { create_hold: ["lose answer", "lose request"], settle_hold: ["lose answer"] };
    relay.fault = (method) => faults[method]?.shift();
    assert.equal((await send(quote, await paymentFor(customer, offer))).status, 200);

    relay.fault = (method) => (method === "settle_hold" ? "lose request" : undefined);
    assert.equal((await send(quote, await paymentFor(customer, offer))).status, 200);
    assert.deepEqual(await endings(customer), ["settled 0.05", "pending 0"]);
    relay.fault = () => undefined;
    await eventually(async () => assert.deepEqual(await endings(customer), ["settled 0.05", "settled 0.05"]));
    assert.deepEqual([shop.served.length, shop.errors], [2, []]);
  });

  test(`a ${language} seller that cannot settle says so, and keeps the goods`, async (t) => {
    const { market, keeper, customer, shop, quote, offer } = await setUp(t, language);
    await assert.rejects(market.shop(language, customer), /cannot settle holds/);
    await keeper.owner.pause("all");
    const { status, body, receipt } = await send(quote, await paymentFor(customer, offer));
    assert.deepEqual([status, body, receipt.errorReason], [402, "{}", "session_paused"]);
    await eventually(async () => assert.match(shop.errors[0], /was not settled for 0.05/));
  });

  test(`a ${language} buyer signs nothing beyond its terms`, async (t) => {
    const market = await Market.start(t);
    const [customer, broker, signed] = [await market.user(), market.broker.address, []];
    const fair = { scheme: "exact", network: `valetkey:${broker.slice(2, 34).toLowerCase()}`, asset: "usdc", amount: "2000000", payTo: STRANGER };
    Object.assign(fair, { maxTimeoutSeconds: 3570, extra: { broker, paymentFlow: "escrow" } });
    const cases = [
      [[{ amount: "2000001" }], /costs 2.000001 usdc/],
      [[{ amount: "1.5" }], /no whole number/],
      [[{ amount: "0" }], /no whole number/],
      [[{ asset: "eth", amount: "1" }], /does not list/],
      [[{ maxTimeoutSeconds: 3571 }], /maxTimeoutSeconds/],
      [[{ extra: { broker: `${broker.slice(0, 34)}00000000` } }], /another broker/],
      [[{ extra: {} }], /another broker/],
      [[{ network: "eip155:8453" }], /registered/],
      [[{ payTo: "shop" }], /payTo/],
      [[{ amount: "2000001" }, {}]],
    ];
    const site = createServer(({ url, headers }, response) => {
      if (headers["payment-signature"]) return signed.push(decode(headers["payment-signature"]).payload) && response.end();
      const accepts = cases[Number(url.slice(1))][0].map((changes) => ({ ...fair, ...changes }));
      response.writeHead(402, { "payment-required": encode({ x402Version: 2, resource: { url }, accepts }) }).end("{}");
    });
    t.after(() => site.close());
    await once(site.listen(0, "127.0.0.1"), "listening");

    const got = await market.buy(language, customer, cases.map((_, position) => `http://127.0.0.1:${site.address().port}/${position}`));
    cases.slice(0, -1).forEach(([, fault], position) => assert.match(got[position].error, fault));
    const [{ amount, expires_at }, ...others] = signed.map((call) => JSON.parse(call.params));
    assert.deepEqual([amount, others, expires_at <= Date.now() / 1000 + 3600], ["2", [], true]);
  });
}
