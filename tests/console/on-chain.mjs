// The page of a broker with a vault, and a wallet that is connected to its chain.

import assert from "node:assert/strict";

import { units } from "../chain/helpers/chain.mjs";
import { World } from "../chain/helpers/world.mjs";
import { openConsole } from "./helpers.mjs";

/** The wallet has 100 usdc on the chain, and starts out on another. `wallet.send` decides what becomes of a transaction. */
export async function openOnChain(t, browser, { world, ...options } = {}) {
  world ??= await World.start(t);
  const session = await openConsole(t, browser, { broker: world.broker, ...options });
  const { page, wallet, owner } = session;
  await world.token.send("mint", [owner.address, units(100)]);
  const mine = async (transaction) => (await world.chain.attempt(transaction, owner)).hash;
  Object.assign(wallet, { chainId: "0x1", send: mine });
  wallet.answer = async (method, [first, ...rest]) => {
    if (method === "eth_chainId") return wallet.chainId;
    if (method === "wallet_switchEthereumChain") {
      if (wallet.lacksChain) throw { code: 4902, message: "Unrecognized chain ID" };
      return void (wallet.chainId = first.chainId);
    }
    if (method !== "eth_sendTransaction") return world.chain.rpc(method, ...(first === undefined ? [] : [first, ...rest]));
    assert.deepEqual([Number(wallet.chainId), first.chainId], [31337, wallet.chainId]);
    return wallet.send(first);
  };
  await session.logIn();

  const shows = (selector, hasText) => page.locator(selector, { hasText }).waitFor();
  async function move(name, amount) {
    await page.locator("#vault:not([aria-busy])").waitFor();
    await page.getByLabel("How much").fill(amount);
    await session.press(name);
  }
  async function fund(amount) {
    await move("Deposit", amount);
    await shows("#underway li", `Deposit of ${amount} usdc`);
    await world.chain.finalize();
    await shows("#balances", `${amount} usdc`);
  }
  return { ...world, ...session, shows, move, fund, mine, isClear: () => page.locator("#underway").waitFor({ state: "hidden" }) };
}
