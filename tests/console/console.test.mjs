import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { after, test } from "node:test";
import { fillGrant, launchChromium, newAccount, openConsole } from "./helpers.mjs";

const browser = await launchChromium();
after(() => browser.close());

const focusedLabel = (page) => page.evaluate(() => document.activeElement.getAttribute("aria-label"));

for (const style of ["EIP-6963", "window.ethereum"]) {
  test(`a wallet found by ${style} logs in with one signature`, async (t) => {
    const { page, logIn, signed, problems } = await openConsole(t, browser, { style });
    await logIn();
    assert.match(await page.locator("#balances").innerText(), /1000 usdc/);
    assert.deepEqual(signed.map(({ message }) => message.method), ["auth_login"]);
    assert.deepEqual(problems, []);
  });
}

test("a bar moves as a bot spends, and the payment names its key", async (t) => {
  const { page, logIn, grant, pay, card, problems } = await openConsole(t, browser);
  await logIn();
  const bot = await grant("trader", ["100/day", "50/tx"]);
  await card("trader").getByText("0 of 100 usdc a day").waitFor();
  await pay(bot, "42.5");
  await card("trader").getByText("42.5 of 100 usdc a day").waitFor();
  assert.equal(await card("trader").getByRole("progressbar").evaluate((bar) => bar.position), 0.425);
  assert.match(await card("trader").innerText(), /1 h 59 min left/);
  await page.locator("#payments").getByRole("row", { name: /trader −42.5 usdc 957.5/ }).waitFor();
  assert.deepEqual(problems, []);
});

test("with no socket the page polls, and sees a window roll", async (t) => {
  const { page, logIn, grant, pay, card } = await openConsole(t, browser);
  await page.routeWebSocket(/rpc/, (socket) => socket.close());
  await page.reload();
  await pay(await grant("ticker", ["5/4s"]), "5");
  await logIn(undefined, "polling");
  await page.locator("#payments").getByText("−5 usdc").waitFor();
  await card("ticker").getByText("0 of 5 usdc in any 4s").waitFor();
});

test("a paused key says so, and stands first among a crowd of its sub-keys", async (t) => {
  const { page, logIn, grant, signedCall, owner, card } = await openConsole(t, browser);
  const parent = await grant("trader", ["100"], "may:delegate");
  const terms = { allowances: [{ amount: "1", asset: "usdc" }], expires_at: Math.floor(Date.now() / 1000) + 600 };
  for (const key of Array.from({ length: 100 }, newAccount)) {
    await signedCall([parent, key], "delegate_session_key", { ...terms, session_key: key.address });
  }
  await signedCall([owner], "pause_session_keys", { session_keys: [parent.address] });
  await logIn();
  assert.match(await page.locator(".key").first().innerText(), /^\s*trader\s+0x\S+\s+paused/);
  assert.match(await page.locator("#key-count").innerText(), /^50 of 101 keys/);
  assert.equal(await card("trader/sub-key").getByText("paused", { exact: true }).count(), 49);
});

test("only an unrestricted key is marked", async (t) => {
  const { logIn, grant, card } = await openConsole(t, browser);
  await grant("careless", []);
  await grant("careful", ["1"]);
  await logIn();
  assert.ok(await card("careless").getByText("Unrestricted").isVisible());
  assert.ok(await card("careful").getByText("Unrestricted").isHidden());
});

test("the form grants what its sentence says, and asks before it replaces a key", async (t) => {
  const { page, logIn, pay, card, signed, problems } = await openConsole(t, browser);
  const [bot, successor, shop] = [newAccount(), newAccount(), newAccount()];
  const submit = () => page.getByRole("button", { name: "Sign and grant" }).click();
  await logIn();
  await fillGrant(page, "trader", bot, "");
  await submit();
  await page.getByRole("status").getByText("Give each limit an amount").waitFor();

  const year = new Date().getFullYear() + 1;
  await page.getByLabel("Amount").fill("100");
  await page.getByLabel("Until").fill(`${year}-03-03`);
  await page.getByLabel("Only to").fill(shop.address);
  assert.equal(
    await page.locator("#sentence").innerText(),
    `“trader” may spend up to 100 usdc a day until 3 March ${year}, only to ${shop.address}. It may make transfers.`,
  );
  await submit();
  await card(bot.address).waitFor();
  await pay(bot, "60", shop.address);
  await assert.rejects(pay(bot, "60", shop.address), { reason: "allowance_exceeded" });
  await assert.rejects(pay(bot, "1"), { reason: "recipient_denied" });

  await fillGrant(page, "trader", successor, "5");
  await submit();
  await page.getByRole("status").getByText("Tick the box").waitFor();
  assert.equal(signed.length, 2);
  await page.getByLabel("Replace this application's live key").check();
  await submit();
  await card(bot.address).getByText("replaced").waitFor();
  assert.deepEqual(problems, []);
});

test("the keyboard logs in and revokes, and live updates leave the focus alone", async (t) => {
  const { page, grant, pay, card, signed } = await openConsole(t, browser);
  const bot = await grant("trader", ["100"]);
  await page.getByRole("button", { name: "Log in with Test Wallet" }).waitFor();
  await page.keyboard.press("Tab");
  await page.keyboard.press("Enter");
  await card("trader").waitFor();
  for (let tabs = 0; (await focusedLabel(page)) !== "Revoke trader"; tabs++) {
    assert.ok(tabs < 25, "Tab does not reach the key");
    await page.keyboard.press("Tab");
  }

  await grant("newcomer", ["1"]);
  await pay(bot, "7");
  await card("trader").getByText("7 of 100").waitFor();
  assert.equal(await focusedLabel(page), "Revoke trader");

  await page.keyboard.press("Enter");
  await card("trader").getByText("revoked").waitFor();
  assert.deepEqual(signed.map(({ message }) => message.method), ["auth_login", "revoke_session_keys"]);
  await assert.rejects(pay(bot, "1"), { reason: "session_revoked" });
});

test("a hostile name stays text, and fits a phone in dark mode", async (t) => {
  const phone = { viewport: { width: 360, height: 740 }, colorScheme: "dark" };
  const { page, logIn, grant, pay, problems } = await openConsole(t, browser, phone);
  const markup = `<img src=x onerror=alert(1)>${"W".repeat(30)}`;
  await pay(await grant(`${markup}\u202e`, ["100"]), "1");
  await logIn();
  assert.equal(await page.locator(".key .opener").innerText(), `${markup}\ufffd`);
  assert.equal(await page.locator("img").count(), 0);
  assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 360);
  assert.equal(await page.evaluate(() => getComputedStyle(document.body).backgroundColor), "rgb(15, 18, 24)");
  assert.deepEqual(problems, []);
});

test("the page has a strict policy and cannot be framed", async (t) => {
  const { page, origin, response } = await openConsole(t, browser);
  const policy = response.headers()["content-security-policy"];
  assert.match(policy, /default-src 'none'/);
  assert.doesNotMatch(policy, /unsafe|\*/);
  await assert.rejects(page.evaluate(() => (document.body.innerHTML = "<b></b>")), /TrustedHTML/);

  const framer = createServer((_, answer) => {
    answer.setHeader("content-type", "text/html").end(`<iframe src="${origin}/console"></iframe>`);
  }).listen(0, "127.0.0.1");
  t.after(() => framer.close());
  await once(framer, "listening");
  const refused = page.waitForEvent("console", (message) => message.text().includes("frame-ancestors"));
  await page.goto(`http://127.0.0.1:${framer.address().port}`);
  await refused;
  assert.equal(await page.frameLocator("iframe").locator("#welcome").count(), 0);
});

test("the throw-away wallet grants, outlives a reload and revokes", async (t) => {
  const { page, logIn, card, problems } = await openConsole(t, browser, { style: "none" });
  await logIn("Try a throw-away wallet");
  await fillGrant(page, "trader", newAccount(), "10");
  await page.keyboard.press("Enter");
  await card("trader").waitFor();
  await page.reload();
  await logIn("Try a throw-away wallet");
  await page.getByRole("button", { name: "Revoke trader" }).click();
  await card("trader").getByText("revoked").waitFor();
  assert.deepEqual(problems, []);
});

test("without --dev there is no throw-away wallet", async (t) => {
  const { page } = await openConsole(t, browser, { flags: [] });
  await page.getByRole("button", { name: "Log in with Test Wallet" }).waitFor();
  assert.ok(await page.locator("#dev-wallet").isHidden());
});

test("the page works under a proxy's prefix, with or without a last slash", async (t) => {
  const { page, logIn } = await openConsole(t, browser, { prefix: "/pay/" });
  assert.match(page.url(), /\/pay\/console$/);
  await logIn();
  await page.goto(`${page.url()}/`);
  await logIn("Try a throw-away wallet");
});

test("the page says what a key lacks or would lose, and refuses the zero address", async (t) => {
  const { page, logIn, grant, card } = await openConsole(t, browser);
  const bot = await grant("trader", ["10/tx"]);
  await logIn();
  await card("trader").getByText("Its total in usdc has no cap").waitFor();
  await fillGrant(page, "renamed", bot, "5");
  await page.getByLabel("Replace the terms of “trader”").waitFor();
  await page.locator("#changes .warning").getByText("Drops the limit of 10 usdc a payment").waitFor();
  await page.getByLabel("Only to").fill(`0x${"0".repeat(40)}`);
  assert.match(await page.locator("#sentence").innerText(), /zero address/);
});
