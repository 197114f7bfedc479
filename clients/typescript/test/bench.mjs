// What a transfer costs this process, beside the signature that it cannot avoid.

import { signed, unsigned, Key } from "../dist/signing.js";
import { connected, newAccount, newUser, startServer } from "./helpers.mjs";

const [TURNS, CALLS] = [12, 250];

const cleanUps = [];
const t = { after: (cleanUp) => cleanUps.unshift(cleanUp) };
const broker = await connected(t, (await startServer(t, "[limits]\nrate_limits = false")).url);
const [{ bot, key, address }, shop] = [await newUser(broker), newAccount().address];

let typedData;
const params = { destination: shop, allocations: [{ asset: "usdc", amount: "0.01" }], reference: crypto.randomUUID() };
await signed(unsigned("transfer", params, address, Date.now()), broker.address, [new Key({ address, signTypedData: async (data) => (typedData = data) })]);

const works = { transfer: () => bot.transfer(shop, "0.01", "usdc"), signTypedData: () => key.signTypedData(typedData) };
const micros = { transfer: 0, signTypedData: 0 };
// They take turns, as the machine's speed drifts. The first two turns only warm up.
for (let turn = -2; turn < TURNS; turn++) {
  for (const [name, work] of Object.entries(works)) {
    const before = process.cpuUsage();
    for (let call = 0; call < CALLS; call++) await work();
    const { user, system } = process.cpuUsage(before);
    if (turn >= 0) micros[name] += (user + system) / (TURNS * CALLS);
  }
}
for (const [name, cost] of Object.entries(micros)) console.log(`${name}: ${cost.toFixed(0)} µs of CPU`);
console.log(`a transfer costs ${(micros.transfer / micros.signTypedData).toFixed(2)} × its signature`);
for (const cleanUp of cleanUps) await cleanUp();
