// The wallet of an owner with many bots.

const NAMES = ["trader", "scraper", "market-maker", "payroll", "newsletter", "backup", "chess", "oracle", "rebalancer", "translator"];

/** Grants `count` keys that have each paid, with sub-keys, holds and requests among them. */
export async function crowd({ grant, pay, hire, ask, hold }, count) {
  const bots = [];
  for (let index = 0; index < count; index++) {
    const name = index < NAMES.length ? NAMES[index] : `${NAMES[index % NAMES.length]}-${index}`;
    const limits = index % 3 === 0 ? ["100/day", "50/tx"] : ["25/week"];
    bots.push(await grant(name, limits, "may:ask,may:delegate", index === 1 ? 5 : 24 * (index + 12)));
    await pay(bots[index], `${(index % 7) + 1}.5`, undefined, `order-${index + 100}`);
  }
  const [trader, scraper] = bots;
  await pay(trader, "45", undefined, "swap-2291");
  await pay(await hire(trader, "worker 1", "40"), "31.25", undefined, "swap-2292");
  await hold(trader, "8", "quote-77");
  await ask(scraper, "240", "proxies-january", "The yearly plan for proxies is due.");
  return bots;
}
