// The page of an owner with many bots.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { readFile, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { after, test } from "node:test";
import axe from "axe-core";
import { BINARY, cleanEnvironment, credit, makeFolder, removeFolder } from "../helpers/broker.mjs";
import { crowd } from "./crowd.mjs";
import { launchChromium, newAccount, openConsole } from "./helpers.mjs";

const browser = await launchChromium();
after(() => browser.close());

const press = (page, name) => page.getByRole("button", { name, exact: true }).click();
const says = (page, text) => page.getByRole("status").getByText(text).waitFor();
const names = (page) => page.locator(".key .opener").allInnerTexts();

test("it opens with what needs the owner, who approves what is shown", async (t) => {
  const { page, logIn, grant, pay, ask, signed, problems } = await openConsole(t, browser);
  const [bot, shop] = [await grant("trader", ["100/day"], "may:ask", 100), newAccount().address];
  await grant("ending", ["1"], "", 3);
  await grant("quiet", ["1"], "", 100);
  await pay(bot, "80");
  await ask(bot, "300", "rent", "<b>urgent</b>\u202e", shop);
  await ask(bot, "7", "tea");
  await logIn();
  assert.match(await page.locator(".approval").first().innerText(), RegExp(`trader asks to pay 300 usdc.*${shop}.*<b>urgent</b>\ufffd.*rent`, "s"));
  assert.deepEqual(await page.locator("#at-risk p").allInnerTexts(), ["ending expires in 2 h 59 min.", "trader has used 80 of 100 usdc a day."]);

  await press(page, "Approve 300 usdc");
  await page.locator("#balances").getByText("620 usdc").waitFor();
  assert.equal(JSON.parse(signed.at(-1).message.params).destination, shop);
  await press(page, "Deny 7 usdc");
  await page.locator(".approval").waitFor({ state: "detached" });
  assert.equal((await ask(bot, "300", "rent", "<b>urgent</b>\u202e", shop)).approval.status, "approved");
  assert.deepEqual(problems, []);
});

test("keys are searched, sorted, and stopped all at once or by choice", async (t) => {
  const { page, logIn, grant, pay, hire, card, signed } = await openConsole(t, browser);
  const [beta, alpha, gamma] = [await grant("beta", ["10"], "may:delegate"), await grant("alpha", ["10"]), await grant("gamma", ["10"])];
  await hire(beta, "worker", "5");
  await pay(gamma, "5");
  await logIn();
  assert.deepEqual(await names(page), ["alpha", "beta", "beta › worker", "gamma"]);
  await press(page, "Used");
  assert.equal((await names(page))[0], "gamma");

  await press(page, "Pause every key");
  await says(page, "Paused 4 keys");
  assert.equal(signed.length, 2);
  await assert.rejects(pay(alpha, "1"), { reason: "session_paused" });
  await page.getByLabel("Select alpha").check();
  await page.getByLabel("Select gamma").check();
  await press(page, "Resume selected");
  await card("alpha").getByText("active").waitFor();
  await assert.rejects(pay(beta, "1"), { reason: "session_paused" });

  // Neither a key that the search hides nor a parent that it only passes through is revoked.
  await page.getByLabel("Select alpha").check();
  await page.getByLabel("Search keys").fill("WORK");
  assert.deepEqual(await names(page), ["beta", "beta › worker"]);
  await page.getByLabel("Select every key").check();
  await press(page, "Revoke selected");
  await says(page, "Revoked 1 key.");
  await pay(alpha, "1");
});

test("a renewal keeps every term that the owner leaves alone, and lists the others", async (t) => {
  const { page, logIn, grant, signedCall, owner } = await openConsole(t, browser);
  await grant("trader", ["100/36h", "10/tx"], `app.submit,rotate,may:ask,to:${newAccount().address}`);
  await grant("asker", ["1"], "ledger.readonly,may:ask");
  const terms = async () =>
    (await signedCall([owner], "get_session_keys", {})).session_keys.map((key) => [key.permissions, key.may, key.allowances, /to:.*/.exec(key.scope)?.[0]]);
  const before = await terms();
  await logIn();
  for (const name of ["asker", "trader"]) {
    await press(page, `Renew ${name}`);
    assert.match(await page.locator("#changes").innerText(), /^Ends [^\n]*$/);
    await press(page, "Sign and renew");
    await says(page, `Granted a key to “${name}”`);
  }
  assert.deepEqual(await terms(), before);
  await page.locator("#all-quiet").waitFor();

  await press(page, "Renew trader");
  await page.getByLabel("Amount", { exact: true }).first().fill("150");
  await page.getByLabel("Only to").fill("");
  await page.getByLabel("Make sub-keys").check();
  const widened = ["From 100 to 150 usdc in any 36h.", "May now make sub-keys.", "May now pay anyone."];
  assert.deepEqual(await page.locator("#changes .warning").allInnerTexts(), widened);
});

test("a renewal says beforehand which limits count from now", async (t) => {
  const { page, logIn, grant } = await openConsole(t, browser);
  await grant("total", ["1000"]);
  await grant("daily", ["100/day"]);
  await logIn();
  for (const [name, period, words] of [
    ["total", "day", ["The limit of 1000 usdc a day counts from now, and starts with nothing."]],
    ["daily", "week", ["The limit of 100 usdc a week counts from now, and starts with only what the limit of 100 usdc a day holds."]],
    ["daily", "hour", []],
  ]) {
    await page.getByRole("button", { name: `Renew ${name}`, exact: true }).first().click();
    await page.locator("#limits select").last().selectOption(period);
    const changes = await page.locator("#changes li").allInnerTexts();
    assert.deepEqual(changes.filter((change) => change.includes("from now")), words);
  }
});

test("payments page, filter, chart and download, and holds have a list", async (t) => {
  const { page, logIn, grant, pay, hold, card, owner, problems } = await openConsole(t, browser, { permissions: ["clipboard-read", "clipboard-write"] });
  const [bot, other] = [await grant("=trader", ["100"]), await grant("other", ["100"])];
  await pay(other, "9", undefined, '=1+1;@"x"');
  for (let order = 1; order <= 105; order++) await pay(bot, "0.1", undefined, `order-${order}`);
  await hold(other, "4", "quote-1");
  await logIn();
  const shows = (text) => page.locator("#payments").getByText(text, { exact: true }).waitFor();
  await press(page, "Older payments");
  await shows("order-90");
  await pay(other, "1");
  await press(page, "Older payments");
  await shows("order-75");
  await page.getByLabel("Paid by").selectOption(other.address);
  await shows('=1+1;@"x"');
  assert.equal(await page.locator("#payments tbody tr").count(), 3, "two transfers and a hold");
  await page.locator("#payments-asset").selectOption("usdc");

  const [saved] = await Promise.all([page.waitForEvent("download"), press(page, "Download CSV")]);
  const lines = (await readFile(await saved.path(), "utf8")).trimEnd().split("\r\n");
  assert.equal(lines.length, 1 + 107 + 2, "a heading, the transfers, the hold and the first deposit");
  assert.ok(lines[3].endsWith(`"0.1","${bot.address}","order-105","","'=trader"`), lines[3]);
  assert.ok(lines.at(-2).includes(`"'=1+1;'@""x"""`), lines.at(-2));

  await press(page, "=trader");
  await card("=trader").getByRole("img", { name: "10.5 usdc in the last day" }).waitFor();
  await press(page, "Month");
  await card("=trader").getByRole("img", { name: "10.5 usdc in the last month" }).waitFor();
  await page.locator("#holds").getByRole("row", { name: /4 usdc.*pending.*quote-1/ }).waitFor();
  await page.locator("#address button").click();
  await says(page, "Copied");
  assert.equal(await page.evaluate(() => navigator.clipboard.readText()), owner.address);
  assert.deepEqual(problems, []);
});

test("a wallet that needs an invitation enters one", async (t) => {
  const folder = await makeFolder();
  t.after(() => removeFolder(folder));
  await writeFile(join(folder, "invite.toml"), 'auth.registration = "invite"');
  const { page, broker, owner } = await openConsole(t, browser, { flags: ["--config", join(folder, "invite.toml")] });
  await credit(broker, owner.address, "5");
  await press(page, "Log in with Test Wallet");
  await page.getByLabel("Invitation code").fill("0".repeat(32));
  await press(page, "Sign and join");
  await says(page, /invitation/i);
  await page.getByLabel("Invitation code").fill(execFileSync(BINARY, ["admin", "invite"], { cwd: broker.folder, env: cleanEnvironment(), encoding: "utf8" }).trim());
  await press(page, "Sign and join");
  await page.locator("#balances").getByText("5 usdc").waitFor();
});

test("a prompt that outlasts its login neither acts nor blocks the next", async (t) => {
  const { page, logIn, grant, wallet } = await openConsole(t, browser);
  await grant("trader", ["1"]);
  await logIn();
  wallet.confirmed = new Promise(() => {});
  await press(page, "Pause every key");
  await says(page, "Waiting for your wallet");
  await press(page, "Log out");
  wallet.confirmed = undefined;
  await logIn();
  await press(page, "Pause every key");
  await says(page, "Paused 1 key.");
});

for (const colorScheme of ["light", "dark"]) {
  test(`it passes axe and fits its window in the ${colorScheme} scheme, empty and full`, async (t) => {
    const session = await openConsole(t, browser, { colorScheme });
    const { page, logIn, grant, card } = session;
    await page.evaluate(axe.source);
    async function check(state) {
      for (const width of [1280, 768, 360]) {
        await page.setViewportSize({ width, height: 900 });
        const { violations } = await page.evaluate(() => window.axe.run());
        assert.deepEqual(violations.map(({ id, nodes }) => `${id}: ${nodes[0].html}`), [], `${state} at ${width}`);
        assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), width, state);
        if (process.env.SCREENSHOTS) await page.screenshot({ path: join(tmpdir(), `${state}-${colorScheme}-${width}.png`), fullPage: true });
      }
    }
    await check("welcome");
    await logIn();
    await check("empty");
    await crowd(session, 8);
    await grant("careless", [], "", 100);
    await card("careless").waitFor();
    await press(page, "trader");
    await press(page, "Renew scraper");
    await page.getByRole("img").waitFor();
    await check("full");
  });
}
