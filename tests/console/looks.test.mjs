// Every part of the page, empty and full, under axe and at the width of a phone. SCREENSHOTS=1 saves pictures of them.

import assert from "node:assert/strict";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { after, test } from "node:test";
import axe from "axe-core";
import { crowd } from "./crowd.mjs";
import { declines, launchChromium, openConsole } from "./helpers.mjs";
import { openOnChain } from "./on-chain.mjs";

const browser = await launchChromium();
after(() => browser.close());

async function check(page, name, { fullPage = true } = {}) {
  await page.evaluate(axe.source);
  for (const width of [1366, 768, 360]) {
    await page.setViewportSize({ width, height: 800 });
    if (fullPage) await page.evaluate(() => scrollTo(0, 0));
    if (process.env.SCREENSHOTS) await page.screenshot({ path: join(tmpdir(), `${name}-${width}.png`), fullPage });
    const { violations } = await page.evaluate(() => window.axe.run());
    assert.deepEqual(violations.map(({ id, nodes }) => `${id}: ${nodes[0].html}`), [], `${name} at ${width}`);
    assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), width, name);
  }
}

for (const colorScheme of ["light", "dark"]) {
  test(`it passes axe and fits its window in the ${colorScheme} scheme`, async (t) => {
    const welcome = await openConsole(t, browser, { colorScheme });
    await check(welcome.page, `welcome-${colorScheme}`);

    const session = await openOnChain(t, browser, { colorScheme });
    const { page, broker, token, depositor, owner, wallet, grant, card, press, says, move, fund, shows } = session;
    await check(page, `empty-${colorScheme}`);

    await token.send("mint", [owner.address, 900_000_000n]);
    await fund("950");
    await crowd(session, 8);
    await grant("careless", [], "", 100);
    const customer = await depositor(30);
    await broker.signed("transfer", { allocations: [{ amount: "12", asset: "usdc" }], destination: owner.address, reference: "invoice-7" }, customer);
    wallet.send = declines;
    await move("Withdraw", "40");
    await says("is still set aside");
    await shows("#underway li", "waits for someone");
    await card("careless").waitFor();
    await press("trader");
    await press("Renew scraper");
    await press("Show the statement");
    await page.locator(".account").waitFor();
    await page.getByRole("img").waitFor();
    await check(page, `full-${colorScheme}`);

    await press("Renew trader/worker 1");
    await check(page, `dialog-${colorScheme}`, { fullPage: false });
    await press("Cancel");

    // On a phone, a failure must not cover the button that has caused it.
    await page.getByRole("link", { name: "Deposit" }).click();
    await move("Deposit", "none");
    await says("Give an amount");
    const [notice, button] = await Promise.all(["#notice", "#deposit"].map((selector) => page.locator(selector).boundingBox()));
    assert.ok(notice.y > button.y + button.height || notice.y + notice.height < button.y);
    if (process.env.SCREENSHOTS) await page.screenshot({ path: join(tmpdir(), `failure-${colorScheme}.png`) });
  });
}
