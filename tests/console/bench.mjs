// Times the page for a wallet with 1,000 keys and 100,000 payments. With a file's name, it takes the README's picture.

import { credit } from "../helpers/broker.mjs";
import { crowd } from "./crowd.mjs";
import { launchChromium, openConsole } from "./helpers.mjs";

const [KEYS, PAYMENTS, AT_ONCE] = [1000, 100_000, 50];
const picture = process.argv[2];

const [browser, endings] = [await launchChromium(), []];
try {
  const options = { settings: "limits.rate_limits = false", viewport: { width: 1366, height: 860 } };
  const session = await openConsole({ after: (ending) => endings.push(ending) }, browser, options);
  await (picture ? takePicture(session) : measure(session));
} finally {
  for (const ending of endings) await ending();
  await browser.close();
}

async function takePicture(session) {
  await crowd(session, 10);
  await session.logIn();
  await session.page.getByRole("button", { name: "Renew scraper", exact: true }).click();
  await session.page.evaluate(() => scrollTo(0, 0));
  await session.page.screenshot({ path: picture });
}

async function measure(session) {
  const { page, broker, owner, logIn, pay, card } = session;
  await credit(broker, owner.address, "100000");
  const bots = await crowd(session, KEYS);
  for (let made = KEYS; made < PAYMENTS; made += AT_ONCE) {
    await Promise.all(Array.from({ length: AT_ONCE }, () => credit(broker, owner.address, "1")));
  }
  page.setDefaultTimeout(120_000);
  const press = (name) => page.locator("button", { hasText: name }).first().click();
  const steps = {
    "logging in": () => logIn(),
    "sorting": () => press("Expires"),
    "searching": () => page.locator("#key-search").fill("backup-995").then(() => card("backup-995").waitFor()),
    "showing a payment": () => pay(bots[995], "10").then(() => card("12.5 of 25").waitFor()),
    "the next page of payments": () => page.locator("#payments-older").click().then(() => page.locator("#payments-newer[aria-disabled=false]").waitFor()),
    "pausing every key": () => press("Pause every key").then(() => card("paused").first().waitFor()),
    "the month's statement": () => page.locator("#statement-show").click().then(() => page.locator(".account").first().waitFor()),
    "the whole CSV": () => Promise.all([page.waitForEvent("download"), press("Download CSV")]),
    "a key's payments with its sub-keys'": async () => {
      await page.locator("#payments-key").selectOption(await page.locator("#payments-key option", { hasText: /^trader \(/ }).getAttribute("value"));
      await page.locator("#payments").getByText("swap-2292").waitFor();
    },
  };
  for (const [name, step] of Object.entries(steps)) {
    const started = performance.now();
    await step();
    console.log(`${name}: ${Math.round(performance.now() - started)} ms`);
  }
}
