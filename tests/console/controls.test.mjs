// The page of an owner with many bots.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { after, test } from "node:test";
import { BINARY, cleanEnvironment, credit } from "../helpers/broker.mjs";
import { fillGrant, inHours, launchChromium, newAccount, openConsole, usdc } from "./helpers.mjs";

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
  assert.deepEqual(await names(page), ["alpha", "beta", "beta/worker", "gamma"]);
  await press(page, "Used");
  assert.equal((await names(page))[0], "gamma");

  await press(page, "Pause every key");
  await says(page, "Paused every key.");
  assert.equal(signed.length, 2);
  await assert.rejects(pay(alpha, "1"), { reason: "session_paused" });
  await page.getByLabel("Select alpha").check();
  await page.getByLabel("Select gamma").check();
  await press(page, "Resume selected");
  await card("alpha").getByText("active").waitFor();
  await assert.rejects(pay(beta, "1"), { reason: "session_paused" });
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
    await says(page, `Renewed “${name}”`);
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
    await press(page, `Renew ${name}`);
    await page.locator("#limits select").last().selectOption(period);
    const changes = await page.locator("#changes li").allInnerTexts();
    assert.deepEqual(changes.filter((change) => change.includes("from now")), words);
    await press(page, "Cancel the renewal");
  }
});

test("a wallet that needs an invitation enters one", async (t) => {
  const { page, broker, owner } = await openConsole(t, browser, { flags: [], settings: 'auth.registration = "invite"' });
  await credit(broker, owner.address, "5");
  await press(page, "Log in with Test Wallet");
  await page.getByLabel("Invitation code").fill("0".repeat(32));
  await press(page, "Sign and join");
  await says(page, /invitation/i);
  await page.getByLabel("Invitation code").fill(execFileSync(BINARY, ["admin", "invite"], { cwd: broker.folder, env: cleanEnvironment(), encoding: "utf8" }).trim());
  await press(page, "Sign and join");
  await page.locator("#balances").getByText("5 usdc").waitFor();
});

test("ticks outlast searches, and a search is by name or by the start of an address", async (t) => {
  const { page, logIn, grant, hire, pay } = await openConsole(t, browser);
  const bots = [];
  for (const name of ["bot-23", "maker", "trader", "spare"]) bots.push(await grant(name, ["10"], "may:delegate"));
  await hire(bots[2], "w1", "5");
  await logIn();
  const find = (text) => page.getByLabel("Search keys").fill(text).then(() => names(page));
  assert.deepEqual(await find(bots[3].address.slice(10, 18)), []);
  assert.deepEqual(await find(bots[3].address.slice(0, 12).toUpperCase()), ["spare"]);
  for (const [text, shown] of [["23", ["bot-23"]], ["MAKER", ["maker"]], ["trader/w1", ["trader", "trader/w1"]]]) {
    assert.deepEqual(await find(text), shown);
    await page.getByLabel("Select every key").check();
  }
  assert.equal(await page.locator("#chosen").innerText(), "3 selected, 2 not shown");
  await press(page, "Pause selected");
  await says(page, "Paused 3 keys.");
  const outcomes = await Promise.all(bots.map((bot) => pay(bot, "1").then(() => "paid", ({ reason }) => reason)));
  assert.deepEqual(outcomes, ["session_paused", "session_paused", "paid", "paid"]);
});

test("resuming says who holds a key up, and revoking says who ends with it", async (t) => {
  const { page, logIn, grant, hire, pay, card } = await openConsole(t, browser);
  const worker = await hire(await grant("trader", ["10"], "may:delegate"), "w1", "5");
  await logIn();
  const asks = (text) => page.getByRole("dialog").getByText(text).waitFor();
  for (const [name, warning] of [["trader/w1", "The pause of “trader” also holds up"], ["trader", "“trader/w1” will still be refused"]]) {
    await press(page, "Pause every key");
    await card("trader/w1").getByText("by trader").waitFor();
    await press(page, `Resume ${name}`);
    await asks(warning);
    await press(page, "Resume those too");
    await card("trader/w1").getByText("active").waitFor();
    await pay(worker, "1");
  }
  await press(page, "Revoke trader");
  await asks("The sub-keys below end too: “trader/w1”.");
  await press(page, "Sign and revoke");
  await says(page, "Revoked “trader”, and 1 sub-key below.");
});

test("an old key that has ended can be found, and the form refuses what the broker would", async (t) => {
  const { page, logIn, grant, signedCall, owner, card, signed } = await openConsole(t, browser, { settings: "limits.rate_limits = false" });
  const old = await grant("ancient", ["1"]);
  await signedCall([owner], "revoke_session_key", { session_key: old.address });
  for (let index = 0; index < 101; index++) await grant(`bot-${index}`, ["1"]);
  await logIn();
  assert.match(await page.locator("#key-count").innerText(), /Older keys that have ended may be missing/);
  await page.getByLabel("Search keys").fill("ancient");
  await card("ancient").getByText("revoked").waitFor();

  await fillGrant(page, "again", old, "5");
  await press(page, "Sign and grant");
  await says(page, "was revoked for good");
  await page.getByLabel("The bot's address").fill(newAccount().address);
  await press(page, "Add a limit");
  await page.getByLabel("Amount").last().fill("2");
  await page.getByLabel("Asset").last().selectOption("usdc");
  await page.getByLabel("Period").last().selectOption("day");
  await press(page, "Sign and grant");
  await says(page, "There are two limits on usdc a day");
  assert.equal(signed.length, 1);

  await page.getByLabel("Search keys").fill("bot-100");
  await press(page, "Renew bot-100");
  await press(page, "Cancel");
  assert.equal(await page.getByLabel("Application", { exact: true }).inputValue(), "again");
});

test("a refused key needs the owner, who limits the wallet, renews a sub-key and grants a watcher", async (t) => {
  const { page, logIn, grant, hire, pay, ask, card, signedCall, owner } = await openConsole(t, browser);
  const bot = await grant("trader", ["100/day"], "may:delegate,may:ask", 24 * 90);
  const worker = await hire(bot, "w1", "5", 1);
  await assert.rejects(pay(worker, "6"));
  await ask(bot, "300", "rent", "First line\nsecond line");
  await logIn();
  const dialog = page.getByRole("dialog");

  await press(page, "Renew trader/w1");
  await dialog.getByLabel("Amount").fill("50");
  await press(page, "Sign and renew");
  await says(page, "Renewed “trader/w1”");
  await pay(worker, "9");
  assert.match(await card("trader/w1").innerText(), /30 days left/);

  await press(page, "Set limits");
  await press(page, "Sign and set");
  await dialog.getByText("Give each limit an amount").waitFor();
  await dialog.getByLabel("Asset").selectOption("usdc");
  await dialog.getByLabel("Amount").fill("10");
  await press(page, "Sign and set");
  await page.locator("#wallet-limits").getByText("0 of 10 usdc a day").waitFor();
  await pay(worker, "8");
  await page.locator("#attention").getByText("All keys together have used 8 of 10 usdc a day.").waitFor();
  await press(page, "Remove limits");
  await press(page, "Sign and remove");
  await says(page, "Removed the wallet's limits.");
  await pay(bot, "11");

  const watcher = newAccount();
  await fillGrant(page, "risk", watcher, "");
  await page.getByLabel("Watch only").check();
  await page.getByLabel("Pause other keys").check();
  await press(page, "Sign and grant");
  await card("risk").getByText("watch-only").waitFor();
  await assert.rejects(pay(watcher, "1"), { reason: "scope_denied" });
  await signedCall([watcher], "pause_session_keys", { all: true });
  await page.locator(".approval").getByText("This key is paused").waitFor();
  assert.match(await page.locator(".note").innerText(), /First line\nsecond line/);
  await page.locator("#at-risk").getByText("was refused once, for going over a limit").waitFor({ timeout: 30_000 });
  assert.deepEqual((await signedCall([owner], "get_session_keys", {})).wallet_limits, []);
});

test("a countdown leaves the focus alone, and a page of holds that empties turns back", async (t) => {
  const { page, logIn, grant, signedCall } = await openConsole(t, browser);
  const [bot, shop] = [await grant("trader", ["100"], "", 3), newAccount()];
  const hold = (reference, expires_at) => signedCall([bot], "create_hold", { ...usdc("1")[0], expires_at, payee: shop.address, reference });
  await logIn();
  await hold("brief", inHours(0) + 8);
  for (let index = 0; index < 15; index++) await hold(`quote-${index}`, inHours(1));
  await page.locator("#balances").getByText(/available, and 1[56] more set aside/).waitFor();
  await page.getByLabel("Only pending holds").check();
  await press(page, "Older holds");
  await page.locator("#holds").getByRole("row", { name: /trader brief pending/ }).waitFor();
  await page.locator("#holds").getByText("quote-14").waitFor({ timeout: 20_000 });

  await page.getByRole("button", { name: "Renew trader now" }).focus();
  await page.clock.setFixedTime(Date.now() + 600_000);
  await page.locator("#at-risk").getByText(/expires in 2 h 4\d min/).waitFor();
  assert.equal(await page.evaluate(() => document.activeElement.getAttribute("aria-label")), "Renew trader now");
});
