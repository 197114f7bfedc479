// A bot in TypeScript: it is granted a key, pays an order once, and is refused beyond its limit.
//
// Install the package as docs/reference/clients.md says, start `valetkey serve --dev`, then:
//
//     npx tsx bot.ts http://127.0.0.1:8000

import { Refusal, connect } from "valetkey";
import { generatePrivateKey, privateKeyToAccount } from "viem/accounts";

const SHOP = "0x1111111111111111111111111111111111111111";

const [wallet, key] = [privateKeyToAccount(generatePrivateKey()), privateKeyToAccount(generatePrivateKey())];
const broker = await connect(process.argv[2] ?? "http://127.0.0.1:8000");

// Only this step needs the wallet's signature.
await broker.agent(wallet).grant(key.address, { application: "bot", allow: { usdc: "100" }, expiresIn: "1h" });

const bot = broker.agent(key, { wallet: wallet.address });
const paid = await bot.transfer(SHOP, "25", "usdc", { reference: "order-1" });
console.log(`paid ${paid.amount} ${paid.asset}`);

// Under the same reference, it gets the first payment and pays nothing more.
const again = await bot.transfer(SHOP, "25", "usdc", { reference: "order-1" });
console.log(again.id === paid.id ? "the same payment again" : "another payment");

try {
  await bot.transfer(SHOP, "80", "usdc");
} catch (error) {
  if (!(error instanceof Refusal)) throw error;
  console.log(`${error.details.available} usdc left`);
}
await broker.close();
