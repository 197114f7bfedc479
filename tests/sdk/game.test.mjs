import assert from "node:assert/strict";
import { test } from "node:test";
import * as sdk from "@erc7824/nitrolite";
import { keccak256, recoverAddress, toHex } from "viem";

import { startBroker } from "../helpers/broker.mjs";
import { newUser, usdcBalance, usdcUsed } from "./helpers/dapp.mjs";
import { openGame } from "./helpers/game.mjs";

async function twoPlayers(t) {
  const broker = await startBroker(t);
  return [await newUser(t, broker), await newUser(t, broker)];
}

test("two players play a game from stakes to payout", async (t) => {
  const players = await twoPlayers(t);
  const [alice, bob] = players;
  const game = await openGame(players, ["40", "40"]);
  assert.deepEqual(game.opened, { appSessionId: keccak256(toHex(JSON.stringify(game.definition))), version: 1, status: "open" });

  async function play(message, version, status, shares) {
    assert.deepEqual(await bob.connection.call(message), { appSessionId: game.id, version, status });
    for (const { connection } of players) {
      const update = await connection.push("asu");
      assert.deepEqual(
        [update.appSessionId, update.version, update.status, update.sessionData, update.participantAllocations],
        [game.id, version, status, "1. e4", game.split(shares)],
      );
    }
  }
  await play(game.update(["55", "25"], { intent: "operate", version: 2, session_data: "1. e4" }), 2, "open", ["55", "25"]);
  await play(game.update(["55", "45"], { intent: "deposit", version: 3 }), 3, "open", ["55", "45"]);
  await play(game.update(["50", "45"], { intent: "withdraw", version: 4 }), 4, "open", ["50", "45"]);
  const { ledgerBalances } = await bob.connection.call(sdk.createGetLedgerBalancesMessage(bob.key.signer, game.id));
  assert.deepEqual(ledgerBalances, [{ asset: "usdc", amount: "45" }]);
  await play(game.close(["70", "25"]), 5, "closed", ["70", "25"]);

  await t.test("each player was pushed every balance, in order", async () => {
    for (const [{ connection }, amounts] of [
      [alice, ["1000", "960", "965", "1035"]],
      [bob, ["1000", "960", "940", "965"]],
    ]) {
      for (const amount of amounts) assert.deepEqual(await connection.push("bu"), { balanceUpdates: [{ asset: "usdc", amount }] });
    }
  });

  await t.test("the keys were charged only for what they put in", async () => {
    assert.deepEqual([await usdcUsed(alice), await usdcUsed(bob)], ["40", "60"]);
  });

  await t.test("the pot's transactions show money in and out, and no moves inside it", async () => {
    const { ledgerTransactions } = await alice.connection.call(sdk.createGetLedgerTransactionsMessageV2(game.id, { sort: "asc" }));
    assert.deepEqual(
      ledgerTransactions.map(({ txType, fromAccount, toAccount, amount }) => [txType, fromAccount, toAccount, amount]),
      [
        ["app_deposit", alice.wallet.address, game.id, "40"],
        ["app_deposit", bob.wallet.address, game.id, "40"],
        ["app_deposit", bob.wallet.address, game.id, "20"],
        ["app_withdrawal", game.id, alice.wallet.address, "5"],
        ["app_withdrawal", game.id, alice.wallet.address, "70"],
        ["app_withdrawal", game.id, bob.wallet.address, "25"],
      ],
    );
  });

  await t.test("a wallet's entries run newest first", async () => {
    const { ledgerEntries } = await bob.connection.call(sdk.createGetLedgerEntriesMessageV2(bob.wallet.address));
    assert.deepEqual(
      ledgerEntries.map(({ credit, debit }) => [credit, debit]),
      [["25", "0"], ["0", "20"], ["0", "40"], ["1000", "0"]],
    );
  });

  await t.test("the session is listed as closed, with its definition", async () => {
    const listed = async (status) => {
      const { appSessions } = await bob.connection.call(sdk.createGetAppSessionsMessageV2(bob.wallet.address, status));
      return appSessions.map(({ appSessionId, version }) => [appSessionId, version]);
    };
    assert.deepEqual([await listed("open"), await listed("closed")], [[], [[game.id, 5]]]);
    const definition = await bob.connection.call(sdk.createGetAppDefinitionMessageV2(game.id));
    // The SDK drops `application`.
    assert.deepEqual({ application: "chess", ...definition }, game.definition);
  });

  await t.test("the history proves that both keys signed each step", async () => {
    const { rpcEntries } = await alice.connection.call(sdk.createGetRPCHistoryMessage(alice.key.signer));
    assert.deepEqual(
      rpcEntries.map(({ method }) => method),
      ["close_app_session", "submit_app_state", "submit_app_state", "submit_app_state", "create_app_session"],
    );
    for (const { reqId, method, params, timestamp, reqSig } of rpcEntries) {
      const hash = keccak256(toHex(`[${reqId},"${method}",${params},${timestamp}]`));
      const signers = await Promise.all(reqSig.map((signature) => recoverAddress({ hash, signature })));
      assert.deepEqual(signers, [alice.key.address, bob.key.address]);
    }
  });
});

test("one player alone can neither move the pot nor close it", async (t) => {
  const players = await twoPlayers(t);
  const [{ connection, key }] = players;
  const game = await openGame(players, ["40", "40"]);
  for (const grab of [game.update(["80", "0"], { intent: "operate", version: 2 }, [key]), game.close(["80", "0"], [key])]) {
    const { reason, error } = await connection.refusal(grab);
    assert.equal(reason, "quorum_not_reached");
    assert.match(error, /quorum not reached/);
  }
  assert.equal((await connection.call(game.close(["40", "40"]))).version, 2);
});

test("a key cannot vote away more of its wallet's stake than its allowance", async (t) => {
  const players = await twoPlayers(t);
  const [alice, bob] = players;
  const game = await openGame(players, ["500", "0"], { funders: [alice.wallet] });
  const refusal = await bob.connection.refusal(game.close(["0", "500"]));
  assert.deepEqual([refusal.reason, refusal.participant, refusal.required], ["allowance_exceeded", alice.wallet.address, "500"]);

  await bob.connection.call(game.close(["470", "30"]));
  assert.deepEqual([await usdcUsed(alice), await usdcBalance(alice)], ["30", "970"]);
});

test("a quorum that does not need a wallet can take its share", async (t) => {
  const players = await twoPlayers(t);
  const [alice, bob] = players;
  const game = await openGame(players, ["40", "0"], { terms: { quorum: 1 } });
  await bob.connection.call(game.close(["0", "40"], [bob.key]));
  assert.deepEqual([await usdcBalance(alice), await usdcBalance(bob)], ["960", "1040"]);
});
