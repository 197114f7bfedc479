// The TypeScript and Python clients on a chain. clients/check builds them, and runs this.

import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { test } from "node:test";
import { promisify } from "node:util";

import { connect } from "../../clients/typescript/dist/index.js";
import { newAccount, units } from "./helpers/chain.mjs";
import { newSafe } from "./helpers/safe.mjs";
import { World } from "./helpers/world.mjs";

const WITHDRAW_IN_PYTHON = `
import dataclasses, json, sys
from eth_account import Account
from valetkey import connect

with connect(sys.argv[1]) as broker:
    bot = broker.agent(Account.from_key(sys.argv[2]), wallet=sys.argv[3])
    withdrawal = bot.withdraw(sys.argv[3], "20", "usdc")
    assert withdrawal in bot.withdrawals(status="pending") and withdrawal.transaction.to == broker.chain().vault
    print(json.dumps(dataclasses.asdict(withdrawal.transaction)))
`;

test("a Safe is the owner, and it and its key withdraw", async (t) => {
  const { chain, broker: server, token, depositor } = await World.start(t);
  const [safe, key, url] = [await newSafe(chain), newAccount(), `http://${server.host}`];
  const broker = await connect(url);
  t.after(() => broker.close());
  await broker.agent(await depositor(100)).transfer(safe.address, "100", "usdc");

  const owner = broker.agent(safe);
  await owner.grant(key.address, { application: "bot", allow: { usdc: "50" }, may: ["withdraw"], expiresIn: "1h" });
  const { transaction } = await owner.withdraw(safe.address, "10", "usdc");
  assert.equal(transaction.to, (await broker.chain()).vault);
  const { stdout } = await promisify(execFile)(process.env.PYTHON, ["-c", WITHDRAW_IN_PYTHON, url, key.secret, safe.address]);
  for (const payout of [transaction, JSON.parse(stdout)]) await chain.send(payout);

  assert.equal(await token.read("balanceOf", [safe.address]), units(30));
  assert.deepEqual([await owner.balance("usdc"), (await owner.withdrawals()).length], ["70", 2]);
});
