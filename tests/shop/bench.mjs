// What paying adds to a call, in each language: one buyer, one call at a time, with all three on this machine.

import { LANGUAGES, Market } from "./helpers.mjs";

const WARM_UP = 100;
const CALLS = Number(process.argv[2] ?? 500);
const median = (got) => got.map(({ ms }) => ms).sort((a, b) => a - b)[Math.floor(got.length / 2)];

const cleanUps = [];
const market = await Market.start({ after: (cleanUp) => cleanUps.unshift(cleanUp) }, "[limits]\nrate_limits = false");
for (const language of LANGUAGES) {
  const [keeper, customer] = [await market.shopkeeper(), await market.user()];
  // They take turns, as the machine's speed drifts.
  const pages = ({ url }, count) => Array(count).fill([`${url}/free`, `${url}/quote`]).flat();
  const got = (await market.buy(language, customer, pages(await market.shop(language, keeper), WARM_UP + CALLS))).slice(2 * WARM_UP);
  if (got.some(({ status }) => status !== 200)) throw new Error("a call was not served");
  const [free, paid] = [0, 1].map((turn) => median(got.filter((_, position) => position % 2 === turn)));
  console.log(`${language}: a free call takes ${free.toFixed(2)} ms, and a paid one ${paid.toFixed(2)} ms, which is ${(paid - free).toFixed(2)} ms more`);

  // Counted apart, since a relay would add to the time. What starting takes is left out.
  const [ofShop, ofBuyer] = [await market.relay(), await market.relay()];
  const counted = await market.shop(language, keeper, { url: ofShop.url });
  await market.buy(language, customer, [`${counted.url}/free`], { url: ofBuyer.url });
  const [shopAtStart, buyerAtStart] = [ofShop.methods.length, ofBuyer.methods.splice(0).length];
  await market.buy(language, customer, pages(counted, WARM_UP), { url: ofBuyer.url });
  const [byShop, byBuyer] = [ofShop.methods.length - shopAtStart, ofBuyer.methods.length - buyerAtStart].map((count) => count / WARM_UP);
  console.log(`${language}: a paid call costs the shop ${byShop} requests to the broker, and the buyer ${byBuyer}`);
}
for (const cleanUp of cleanUps) await cleanUp();
