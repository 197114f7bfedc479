// Payments, their CSV and the month's statement, held to the command line's.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { readFile } from "node:fs/promises";
import { after, test } from "node:test";
import { newAccount as accountWithSecret } from "../chain/helpers/chain.mjs";
import { BINARY, cleanEnvironment } from "../helpers/broker.mjs";
import { eventually } from "../helpers/eventually.mjs";
import { badGateway, launchChromium, losesAnswer, openConsole } from "./helpers.mjs";

const browser = await launchChromium();
after(() => browser.close());

const AWKWARD = ['=1+1;@"x"', "007", "17", "1e5", "1/2", "nan", "é\n-2"];

/** A wallet whose keys have paid, held and asked. `cli` runs the command line as a wallet. */
async function openBusy(t, options) {
  const owner = accountWithSecret();
  const session = await openConsole(t, browser, { owner, settings: "limits.rate_limits = false", ...options });
  const { grant, hire, pay, hold, origin } = session;
  const cli = (words, key = owner) => execFileSync(BINARY, words.split(" "), { env: { ...cleanEnvironment(), VALETKEY_URL: origin, VALETKEY_KEY: key.secret }, encoding: "utf8" });
  const [desk, other] = [await grant("=desk", ["100"], "may:delegate"), await grant("other", ["100"], "may:ask")];
  const worker = await hire(desk, "w1", "50");
  for (const reference of AWKWARD) await pay(other, "1", undefined, reference);
  for (let order = 1; order <= 210; order++) await pay(order % 2 ? worker : desk, "0.1", undefined, `order-${order}`);
  await hold(other, "4", "quote-1");
  cli(`approve ${(await session.ask(other, "200", "rent")).approval.id}`);
  await session.logIn();
  const column = (name) => session.page.locator(`#payments td[data-name=${name}]`).allInnerTexts();
  return { ...session, cli, desk, other, worker, column };
}

async function saved({ page, press }, name) {
  const [download] = await Promise.all([page.waitForEvent("download"), press(name)]);
  return readFile(await download.path(), "utf8");
}

test("payments are paged, and searched by reference, dates and a key with its sub-keys", async (t) => {
  const session = await openBusy(t, { timezoneId: "UTC" });
  const { page, press, pay, other, worker, column, problems } = session;
  const begin = (...references) => eventually(async () => assert.deepEqual((await column("Reference")).slice(0, references.length), references));
  assert.deepEqual([(await column("Change"))[0], (await column("Balance"))[0], (await column("Key"))[0]], ["−200 usdc", "768", "other"]);
  await press("Older payments");
  await begin("order-197");
  await pay(other, "1", undefined, "late");
  await press("Older payments");
  await begin("order-182");

  const deskOption = await page.locator("#payments-key option", { hasText: "=desk (" }).getAttribute("value");
  await page.getByLabel("Paid by").selectOption(deskOption);
  await begin("order-210", "order-209");
  await pay(worker, "1", undefined, "fresh");
  await begin("fresh", "order-210");
  const references = (await saved(session, "Download CSV")).match(/order-\d+/g);
  assert.deepEqual(references, Array.from({ length: 210 }, (_, index) => `order-${index + 1}`));
  await page.getByLabel("With sub-keys").uncheck();
  await begin("order-210", "order-208");

  await page.getByLabel("Reference", { exact: true }).fill("order-7");
  await page.getByText("No payment fits.").waitFor();
  await page.getByLabel("Paid by").selectOption("");
  await begin("order-7");
  const day = (offset) => new Date(Date.now() + offset * 86_400_000).toISOString().slice(0, 10);
  await page.getByLabel("Last day").fill(day(-2));
  await page.getByText("No payment fits.").waitFor();
  await page.getByLabel("Last day").fill(day(0));
  await begin("order-7");
  await page.getByLabel("First day").fill(day(1));
  await page.getByText("No payment fits.").waitFor();
  assert.deepEqual(problems, []);
});

test("the CSV and the statement are those of the command line", async (t) => {
  const session = await openBusy(t);
  const { page, press, cli } = session;
  const csv = cli("statement --csv");
  assert.equal(await saved(session, "Download CSV"), csv);
  assert.equal(await saved(session, "Download the statement as CSV"), csv);

  await press("Show the statement");
  const account = page.locator(".account", { has: page.getByRole("heading", { name: "usdc" }) });
  await account.waitFor();
  const lines = (await account.locator("dl div").allInnerTexts()).map((line) => line.replace("\n", ": "));
  assert.match(cli("statement --asset usdc"), /Spent by keys +32 usdc\nApproved for keys +200 usdc.*Closing balance +768 usdc/s);
  assert.deepEqual(lines, ["Opening balance: 0 usdc", "Came in: +1000 usdc", "Spent by keys: −32 usdc", "Approved for keys: −200 usdc", "Closing balance: 768 usdc"]);
  const rows = (await account.locator("tbody tr").allInnerTexts()).map((row) => row.split(/\s+/).filter(Boolean).join(" "));
  assert.deepEqual(rows, ["=desk 10.5 21", "=desk/w1 10.5", "other 11 200"]);
  await page.getByLabel("Month").selectOption({ index: 1 });
  await press("Show the statement");
  await page.getByText("The wallet held nothing in").waitFor();
});

test("a payment is refunded once, though the answer is lost, and never beyond its amount", async (t) => {
  const { page, cli, origin, owner, press, says, intercept } = await openBusy(t);
  const customer = accountWithSecret();
  cli("grant 0x1111111111111111111111111111111111111111 --watch-only", customer);
  const [{ id }] = JSON.parse(cli(`transfer ${owner.address} 10 usdc --json`, customer));
  async function giveBack(amount) {
    await press(`Refund payment ${id}`);
    await page.getByLabel("to give back").fill(amount);
    await page.keyboard.press("Enter");
  }
  const mend = await intercept("refund", losesAnswer);
  await giveBack("4");
  await says("Refunded 4 usdc");
  await mend();

  // The second refund lands only after the owner has begun to try it again.
  let body;
  const mendAgain = await intercept("refund", (route) => ((body = route.request().postData()), badGateway(route)));
  await giveBack("3");
  await says("It is not known yet whether the refund of 3 usdc");
  await mendAgain();
  await press(`Refund payment ${id}`);
  await page.getByRole("dialog").getByText("already refunded 4 usdc").waitFor();
  await fetch(`${origin}/rpc`, { method: "POST", headers: { "content-type": "application/json" }, body });
  await page.getByLabel("to give back").fill("3.0");
  await press("Sign and refund");
  await says("Refunded 3 usdc");
  assert.match(cli("balance"), /771/);

  await giveBack("4");
  await page.getByRole("dialog").getByText("at most 3.").waitFor();
  await press("Cancel");
  assert.equal(await page.getByRole("button", { name: /^Refund/ }).count(), 1);
});

test("a key's chart follows its payments, and an address is copied", async (t) => {
  const { page, logIn, grant, pay, card, press, says, owner } = await openConsole(t, browser, { permissions: ["clipboard-read", "clipboard-write"] });
  const bot = await grant("trader", ["100"]);
  await logIn();
  await press("trader");
  await card("trader").getByText("This key itself spent nothing").waitFor();
  await pay(bot, "7.5");
  await card("trader").getByRole("img", { name: "7.5 usdc in the last day" }).waitFor();
  await press("Month");
  await pay(bot, "1");
  await card("trader").getByRole("img", { name: "8.5 usdc in the last month" }).waitFor();
  await page.locator("#address button").click();
  await says("Copied");
  assert.equal(await page.evaluate(() => navigator.clipboard.readText()), owner.address);
});
