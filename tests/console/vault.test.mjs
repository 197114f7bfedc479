// The page deposits and withdraws on a local chain.

import assert from "node:assert/strict";
import { after, before, test } from "node:test";

import { units } from "../chain/helpers/chain.mjs";
import { MANNERS } from "../chain/helpers/relay.mjs";
import { newSafe } from "../chain/helpers/safe.mjs";
import { World } from "../chain/helpers/world.mjs";
import { launchChromium, openConsole } from "./helpers.mjs";

let browser;
before(async () => (browser = await launchChromium()));
after(() => browser.close());

/** The wallet has 100 usdc on the chain, and starts out on another. */
async function openOnChain(t, world) {
  world ??= await World.start(t);
  const session = await openConsole(t, browser, { broker: world.broker });
  const { page, wallet, owner } = session;
  await world.token.send("mint", [owner.address, units(100)]);
  wallet.chainId = "0x1";
  wallet.answer = async (method, [first, ...rest]) => {
    if (method === "eth_chainId") return wallet.chainId;
    if (method === "wallet_switchEthereumChain") return void (wallet.chainId = first.chainId);
    if (method !== "eth_sendTransaction") return world.chain.rpc(method, first, ...rest);
    if (wallet.declines) throw new Error("User rejected the request.");
    assert.deepEqual([Number(wallet.chainId), first.chainId], [31337, wallet.chainId]);
    return (await world.chain.attempt(first, owner)).hash;
  };
  await session.logIn();
  const shows = (selector, hasText) => page.locator(selector, { hasText }).waitFor();
  async function press(name, amount) {
    await page.locator("#vault:not([aria-busy])").waitFor();
    await page.getByLabel("How much").fill(amount);
    await page.getByRole("button", { name, exact: true }).click();
  }
  return { ...world, ...session, shows, press, isClear: () => page.locator("#underway").waitFor({ state: "hidden" }) };
}

test("an owner deposits and withdraws, and sees what waits and why", async (t) => {
  const { chain, token, owner, page, problems, logIn, shows, press, isClear } = await openOnChain(t);
  await press("Deposit", "80.5");
  await shows("#underway li", /Deposit of 80.5 usdc.*waits until its block is finalized/);
  await page.reload();
  await logIn();
  await shows("#underway li", "Deposit of 80.5 usdc");
  await chain.finalize();
  await shows("#balances", "80.5 usdc");
  await isClear();

  await press("Withdraw", "30");
  await shows("#underway li", /Withdrawal of 30 usdc.*waits until its block is finalized/);
  await shows("#balances", "50.5 usdc");
  assert.equal(await token.read("balanceOf", [owner.address]), units(49.5));
  await chain.finalize();
  await shows("#payments tr", "withdrawal in transaction");
  await shows("#withdrawals tr", /30 usdc.*paid/);
  await isClear();
  assert.deepEqual(problems, []);
});

test("a transaction that fails or is declined loses nothing", async (t) => {
  const { chain, token, owner, page, wallet, shows, press } = await openOnChain(t);
  await press("Deposit", "1.0000001");
  await shows("#notice", "only 6 decimal places");
  await press("Deposit", "101");
  await shows("#notice", "failed on the chain");
  await press("Deposit", "100");
  await shows("#underway li", "Deposit of 100 usdc");
  await chain.finalize();
  await shows("#balances", "100 usdc");

  wallet.declines = true;
  await press("Withdraw", "10");
  await shows("#underway li", "It waits for someone to send it");
  await shows("#notice", "User rejected");
  wallet.declines = false;
  await page.getByRole("button", { name: /^Send: Withdrawal of 10/ }).click();
  await page.getByRole("button", { name: /^Send again/ }).waitFor();
  assert.equal(await token.read("balanceOf", [owner.address]), units(10));
});

test("the page says when the broker is behind, stopped or short, and then sends no deposit", async (t) => {
  const { chain, relay, broker, owner, depositor, shows, press } = await openOnChain(t);
  relay.manner = MANNERS.away;
  await shows("#vault-trouble", "behind the chain");
  await press("Deposit", "1");
  await shows("#notice", /behind the chain.*Nothing was sent/);
  relay.manner = MANNERS.honest;
  await depositor(5);
  const from_block = (await chain.height()) - 2;
  await chain.reorganise(from_block);
  await shows("#vault-trouble", "has stopped");
  await broker.admin("admin_rescan", { from_block });
  await shows("#vault-trouble", "The vault holds 0 usdc, but 5 is owed");
  await press("Deposit", "1");
  await shows("#notice", "do not deposit");
  assert.equal(await chain.rpc("eth_getTransactionCount", owner.address, "latest"), "0x0");
});

test("the page says when the cap can pay a withdrawal, and sends nothing to a paused vault", async (t) => {
  const world = await World.start(t, { cap: 48 });
  const { chain, token, vault, owner, page, shows, press } = await openOnChain(t, world);
  await press("Deposit", "100");
  await shows("#underway li", "Deposit of 100 usdc");
  await chain.finalize();
  await shows("#balances", "100 usdc");
  await press("Withdraw", "40");
  await shows("#notice", "Sent the withdrawal");
  await press("Withdraw", "9");
  await shows("#notice", /Nothing was sent.*daily cap. It can pay this from .*Send it then/);
  await vault.send("pause", [], world.owner);
  await page.getByRole("button", { name: /^Send: Withdrawal of 9/ }).click();
  await shows("#notice", "paused, and pays nothing");
  await press("Deposit", "1");
  await shows("#notice", "paused, so nobody can withdraw");
  assert.equal(await token.read("balanceOf", [owner.address]), units(40));
});

test("a Safe that is on another chain is asked to switch, and then logs in and pauses", async (t) => {
  const { chain, broker } = await World.start(t);
  const safe = await newSafe(chain);
  let chainId = "0x1";
  const owner = { address: safe.address, signTypedData: (data) => safe.signedBy(safe.owners, Number(chainId)).signTypedData(data) };
  const { page, wallet, logIn, grant, card } = await openConsole(t, browser, { broker, owner });
  wallet.answer = (method, [first]) => (method === "eth_chainId" ? chainId : void (chainId = first.chainId));
  await logIn();
  await grant("trader", ["1"]);
  await page.getByRole("button", { name: "Pause every key" }).click();
  await card("trader").getByText("paused").waitFor();
});
