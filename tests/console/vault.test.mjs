// The page deposits and withdraws on a local chain.

import assert from "node:assert/strict";
import { after, before, test } from "node:test";

import { units } from "../chain/helpers/chain.mjs";
import { MANNERS } from "../chain/helpers/relay.mjs";
import { newSafe } from "../chain/helpers/safe.mjs";
import { World } from "../chain/helpers/world.mjs";
import { badGateway, declines, launchChromium, losesAnswer, neverAnswers } from "./helpers.mjs";
import { openOnChain } from "./on-chain.mjs";

let browser;
before(async () => (browser = await launchChromium()));
after(() => browser.close());

const NO_TRANSACTION = `0x${"ab".repeat(32)}`;

test("an owner deposits and withdraws, and sees what waits and why", async (t) => {
  const { chain, token, owner, page, problems, logIn, shows, move, isClear } = await openOnChain(t, browser);
  await move("Deposit", "80.5");
  await shows("#underway li", /Deposit of 80.5 usdc.*waits until its block is finalized/);
  await page.reload();
  await logIn();
  await shows("#underway li", "Deposit of 80.5 usdc");
  await chain.finalize();
  await shows("#balances", "80.5 usdc");
  await isClear();

  await move("Withdraw", "30");
  await shows("#underway li", /Withdrawal of 30 usdc.*Paid, and waiting to be final/);
  await shows("#balances", /50.5 usdc.*30 more set aside/);
  assert.equal(await token.read("balanceOf", [owner.address]), units(49.5));
  await chain.finalize();
  await shows("#payments tr", /Withdrawal paid out to 0x.* in 0x/);
  await shows("#withdrawals tr", /paid in 0x.*30 usdc/);
  await isClear();
  assert.deepEqual(problems, []);
});

test("the page says when the broker is behind, stopped or short, and then sends no deposit", async (t) => {
  const { chain, relay, broker, owner, depositor, shows, move } = await openOnChain(t, browser);
  relay.manner = MANNERS.away;
  await shows("#vault-trouble", "behind the chain");
  await move("Deposit", "1");
  await shows("#notice", /behind the chain.*Nothing was sent/);
  relay.manner = MANNERS.honest;
  await depositor(5);
  const from_block = (await chain.height()) - 2;
  await chain.reorganise(from_block);
  await shows("#vault-trouble", "has stopped");
  await broker.admin("admin_rescan", { from_block });
  await shows("#vault-trouble", "The vault holds 0 usdc, but 5 is owed");
  await move("Deposit", "1");
  await shows("#notice", "do not deposit");
  assert.equal(await chain.rpc("eth_getTransactionCount", owner.address, "latest"), "0x0");
});

test("the page says when the cap can pay a withdrawal, and sends nothing to a paused vault", async (t) => {
  const world = await World.start(t, { cap: 48 });
  const { token, vault, owner, page, shows, move, fund, signed } = await openOnChain(t, browser, { world });
  await fund("100");
  await move("Withdraw", "40");
  await shows("#notice", "Sent the withdrawal");
  await move("Withdraw", "9");
  await shows("#notice", /Nothing was sent.*daily cap. It can pay this from .*Send it then/);
  await vault.send("pause", [], world.owner);
  await page.getByRole("button", { name: /^Send: Withdrawal of 9/ }).click();
  await shows("#notice", "paused, and pays nothing");
  await move("Deposit", "1");
  await shows("#notice", "paused, so nobody can withdraw");
  const prompts = signed.length;
  await move("Withdraw", "1");
  await shows("#notice", "paused, so nobody can withdraw");
  assert.equal(signed.length, prompts);
  assert.equal(await token.read("balanceOf", [owner.address]), units(40));
});

test("what would fail is said before the prompt, and Enter asks which way", async (t) => {
  const { page, wallet, says, move, press, shows, mine } = await openOnChain(t, browser);
  wallet.send = () => assert.fail("the wallet was asked to send");
  wallet.lacksChain = true;
  await move("Deposit", "1");
  await says("Your wallet does not know chain 31337");
  wallet.lacksChain = false;
  for (const [name, amount, words] of [
    ["Deposit", "1.0000001", "only 6 decimal places"],
    ["Deposit", "101", "Your wallet has only 100 usdc on the chain"],
    ["Withdraw", "1", "You have only 0 usdc here"],
  ]) {
    await move(name, amount);
    await says(words);
  }
  wallet.send = mine;
  await page.getByLabel("How much").press("Enter");
  await page.getByRole("dialog").getByRole("button", { name: "Deposit" }).click();
  await shows("#underway li", "Deposit of 1 usdc");
  wallet.send = ({ to }) => mine({ to, data: "0xdeadbeef" });
  await page.getByLabel("How much").fill("2");
  await press("Deposit");
  await says("The deposit of 2 usdc failed on the chain, and moved nothing.");
});

test("a withdrawal whose transaction is declined is set aside, and another needs a yes", async (t) => {
  const { page, token, owner, wallet, says, move, press, shows, fund, mine } = await openOnChain(t, browser);
  await fund("100");
  wallet.send = declines;
  await move("Withdraw", "40");
  await says(/You declined.*The 40 usdc is still set aside.*press Send/);
  await move("Withdraw", "40");
  await page.getByRole("dialog").getByText("40 usdc is set aside already").waitFor();
  await press("Cancel");
  wallet.send = mine;
  await page.getByRole("button", { name: /^Send: Withdrawal of 40/ }).click();
  await shows("#underway li", "Paid, and waiting to be final.");
  await shows("#balances", /60 usdc.*40 more set aside/);
  assert.equal(await token.read("balanceOf", [owner.address]), units(40));

  // As a second browser would see it.
  await page.evaluate(() => localStorage.clear());
  await page.reload();
  await press("Log in with Test Wallet");
  await shows("#underway li", "Paid, and waiting to be final.");
  assert.equal(await page.locator("#underway button").count(), 0);
});

test("after a lost answer a withdrawal goes on, and the same amount again is a new one", async (t) => {
  const { token, owner, says, move, shows, fund, intercept } = await openOnChain(t, browser);
  await fund("100");
  const mend = await intercept("withdraw", losesAnswer);
  await move("Withdraw", "20");
  await says("Sent the withdrawal of 20 usdc.");
  await mend();
  await move("Withdraw", "20");
  await shows("#balances", "60 usdc");
  await says("Sent the withdrawal of 20 usdc.");
  assert.equal(await token.read("balanceOf", [owner.address]), units(40));
});

test("a withdrawal in doubt and its retry after a reload make only one", async (t) => {
  const { page, origin, token, owner, logIn, says, move, shows, fund, intercept } = await openOnChain(t, browser);
  await fund("100");
  let body;
  const mend = await intercept("withdraw", (route) => ((body = route.request().postData()), badGateway(route)));
  await move("Withdraw", "5");
  await says("It is not known yet whether the withdrawal of 5 usdc went through.");
  await mend();
  await page.reload();
  await logIn();
  await move("Withdraw", "5.0");
  await says("Sent the withdrawal of 5 usdc.");
  await fetch(`${origin}/rpc`, { method: "POST", headers: { "content-type": "application/json" }, body });
  await move("Withdraw", "1");
  await says("Sent the withdrawal of 1 usdc.");
  await shows("#balances", "94 usdc");
  assert.equal(await token.read("balanceOf", [owner.address]), units(6));
});

test("a deposit that is sped up, cancelled or never answered does not wait for ever", async (t) => {
  const { chain, owner, wallet, says, move, press, shows, mine, isClear } = await openOnChain(t, browser);
  let prompted;
  wallet.send = (transaction) => ((prompted = transaction), NO_TRANSACTION);
  await move("Deposit", "10");
  await shows("#underway li", "cannot tell what became of it");
  await mine(prompted);
  await shows("#underway li", "is mined, and waits");
  await chain.finalize();
  await shows("#balances", "10 usdc");
  await isClear();

  const { answer } = wallet;
  const waiting = { from: owner.address, nonce: await chain.rpc("eth_getTransactionCount", owner.address, "latest") };
  wallet.answer = (method, params) => (method === "eth_getTransactionByHash" ? waiting : answer(method, params));
  await move("Deposit", "10");
  await shows("#underway li", "waits to be mined");
  wallet.answer = answer;
  await mine({ to: owner.address, data: "0x" });
  await says("The deposit of 10 usdc was cancelled or replaced in your wallet");
  await isClear();

  wallet.send = neverAnswers;
  await move("Deposit", "10");
  await says("Waiting for your wallet to confirm the deposit of 10 usdc");
  await press("Cancel");
  await says("If you still confirm it there, it is sent and listed here.");
});

test("a Safe is asked to switch its chain, and deposits once its other owners have signed", async (t) => {
  const world = await World.start(t);
  const safe = await newSafe(world.chain);
  // It signs for the chain that it is on, which at first is the wrong one.
  let chainId = 1;
  const signTypedData = (data) => safe.signedBy(safe.owners, chainId).signTypedData(data).finally(() => (chainId = 31337));
  const { page, chain, wallet, grant, card, move, press, shows, isClear } = await openOnChain(t, browser, { world, owner: { address: safe.address, signTypedData } });
  await grant("trader", ["1"]);
  await press("Pause every key");
  await card("trader").getByText("paused").waitFor();

  let proposed;
  wallet.send = (transaction) => ((proposed = transaction), NO_TRANSACTION);
  await move("Deposit", "25");
  await shows("#underway li", "A Safe may still need its other owners");
  wallet.chainId = "0x1";
  await shows("#underway li", "on another chain, so this page cannot tell");
  await safe.execute(proposed);
  await chain.finalize();
  await page.locator("#balances").getByText("25 usdc").waitFor();
  await isClear();
});
