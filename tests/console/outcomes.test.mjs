// Every action ends as done, refused or not known, whatever the wallet and the network do.

import assert from "node:assert/strict";
import { after, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { badGateway, declines, fillGrant, launchChromium, losesAnswer, neverAnswers, newAccount, openConsole } from "./helpers.mjs";

const browser = await launchChromium();
after(() => browser.close());

const methodsOf = (signed) => signed.map(({ message }) => message.method);

test("after a lost answer or a 502, the page says what is so", async (t) => {
  const { page, logIn, grant, ask, press, says, intercept } = await openConsole(t, browser);
  await ask(await grant("trader", ["10"], "may:ask"), "300", "rent");
  await logIn();
  await intercept("approve_payment", losesAnswer);
  await press("Approve 300 usdc");
  await says("Paid 300 usdc.");
  await page.locator("#balances").getByText("700 usdc").waitFor();

  await intercept("auth_verify", (route) => route.fetch().then(() => badGateway(route)));
  await fillGrant(page, "scraper", newAccount(), "5");
  await press("Sign and grant");
  await says("Granted a key to “scraper”.");

  // As when the browser itself sends a request again.
  await intercept("revoke_session_keys", (route) => route.fetch().then(() => route.continue()));
  await press("Revoke scraper");
  await says("Revoked “scraper”.");

  // The first copy never arrives, so only sending it again can end the doubt.
  const mend = await intercept("pause_session_keys", (route) => badGateway(route).then(mend));
  await press("Pause every key");
  await says("Paused every key.");
});

test("what cannot be known yet is said so, and is reported once it is known", async (t) => {
  const { page, origin, logIn, grant, press, says, intercept } = await openConsole(t, browser);
  await grant("trader", ["10"]);
  await logIn();
  let body;
  await intercept("pause_session_keys", (route) => {
    body = route.request().postData();
    return badGateway(route);
  });
  await press("Pause trader");
  await says("It is not known yet whether the pause of “trader” went through.");
  await fetch(`${origin}/rpc`, { method: "POST", headers: { "content-type": "application/json" }, body });
  await says("Paused “trader”.");
  assert.equal(await page.locator("#doubts").innerText(), "");

  await intercept("revoke_session_keys", badGateway);
  await press("Revoke trader");
  await says("It is not known yet whether the revocation");
  await page.clock.setFixedTime(Date.now() + 16 * 60_000);
  await says("no sign of the revocation of “trader”, and it can no longer go through.");
});

test("a refusal names its cause, and a declined prompt changes nothing", async (t) => {
  const { logIn, grant, ask, press, says, wallet } = await openConsole(t, browser);
  await ask(await grant("trader", ["10"], "may:ask"), "3000", "yacht");
  await logIn();
  await press("Approve 3000 usdc");
  await says(/The broker refused the payment of 3000 usdc. insufficient funds/);
  wallet.confirm = declines;
  await press("Deny 3000 usdc");
  await says("You declined the denial of 3000 usdc in your wallet.");
});

test("a key that has ended during the prompt is not called paused", async (t) => {
  const { logIn, grant, signedCall, press, says, wallet } = await openConsole(t, browser);
  const bot = await grant("trader", ["10"]);
  await logIn();
  wallet.confirm = () => signedCall([bot], "revoke_session_key", { session_key: bot.address });
  await press("Pause trader");
  await says("Nothing was changed by the pause of “trader”.");
});

test("a double click acts on one row", async (t) => {
  const { page, logIn, grant, ask, signed } = await openConsole(t, browser);
  const bot = await grant("trader", ["10"], "may:ask");
  for (const name of ["alpha", "beta"]) await grant(name, ["1"]);
  for (const amount of ["11", "12"]) await ask(bot, amount, amount);
  await logIn();
  for (const name of ["Approve 11 usdc", "Revoke alpha"]) {
    const button = page.getByRole("button", { name, exact: true });
    await button.hover();
    for (const pause of [450, 1500]) {
      await page.mouse.down();
      await page.mouse.up();
      await sleep(pause);
    }
    await button.waitFor({ state: "hidden" });
  }
  assert.deepEqual(methodsOf(signed), ["auth_login", "approve_payment", "revoke_session_keys"]);
});

test("an open prompt is named, and a signature that comes after Cancel is never sent", async (t) => {
  const { page, logIn, grant, ask, press, says, wallet } = await openConsole(t, browser);
  await ask(await grant("trader", ["10"], "may:ask"), "300", "rent");
  await logIn();
  let confirm;
  wallet.confirm = () => new Promise((resolve) => (confirm = resolve));
  await press("Approve 300 usdc");
  await says("Waiting for your wallet to confirm the payment of 300 usdc");
  await press("Pause every key");
  await says("Your wallet has yet to answer about the payment of 300 usdc");
  await press("Cancel");
  await says("You stopped waiting for your wallet. Nothing was changed.");
  confirm();
  wallet.confirm = undefined;
  await press("Pause every key");
  await page.locator(".approval").getByText("This key is paused").waitFor();
  assert.match(await page.locator("#balances").innerText(), /1000 usdc/);
});

test("a slow wallet has time for a change, and a grant that comes too late can be tried again", async (t) => {
  const { page, logIn, grant, press, says, wallet } = await openConsole(t, browser, { settings: "[auth]\nchallenge_ttl_secs = 2\nrequest_window_secs = 2" });
  await grant("trader", ["10"]);
  await logIn();
  wallet.confirm = () => sleep(3100);
  await press("Revoke trader");
  await says("Revoked “trader”.");
  await fillGrant(page, "scraper", newAccount(), "5");
  await press("Sign and grant");
  await says("signed the grant to “scraper” too late");
  wallet.confirm = undefined;
  await press("Try again");
  await says("Granted a key to “scraper”.");
});

test("the page goes by the broker's clock", async (t) => {
  const { page, logIn, grant, card } = await openConsole(t, browser);
  await grant("trader", ["10"]);
  await page.clock.setSystemTime(Date.now() + 3 * 3_600_000);
  await logIn();
  assert.match(await card("trader").innerText(), /1 h 59 min left/);
});

test("logging out leaves nothing of the wallet in the page, even during a prompt", async (t) => {
  const { page, logIn, grant, press, says, wallet } = await openConsole(t, browser);
  await grant("night-owl", ["1"]);
  await logIn();
  wallet.confirm = neverAnswers;
  await press("Pause every key");
  await says("Waiting for your wallet");
  await press("Log out");
  await says(/Logged out.*could read, but never pay, until/);
  assert.doesNotMatch(await page.content(), /night-owl|0x[0-9a-f]{4}/i);
  wallet.confirm = undefined;
  await logIn();
  await press("Pause every key");
  await says("Paused every key.");
});
