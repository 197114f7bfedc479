// A two-player app session, in which the first player's connection submits what both have signed.

import { createAppSessionMessage, createCloseAppSessionMessage, createSubmitAppStateMessage } from "@erc7824/nitrolite";

/** One of the SDK's messages, signed by each of `identities`. */
export async function signedByAll(createMessage, params, [first, ...others]) {
  const message = JSON.parse(await createMessage(first.signer, params));
  for (const { signer } of others) message.sig.push(await signer(message.req));
  return JSON.stringify(message);
}

/** Shares are usdc amounts in the players' order. Both keys sign, unless a call names other signers. */
export async function openGame(players, stakes, { terms, funders } = {}) {
  const keys = players.map(({ key }) => key);
  const participants = players.map(({ wallet }) => wallet.address);
  const split = (shares) => shares.map((amount, seat) => ({ participant: participants[seat], asset: "usdc", amount }));
  const definition = {
    application: "chess",
    protocol: "NitroRPC/0.4",
    participants,
    weights: [1, 1],
    quorum: 2,
    challenge: 0,
    nonce: 1,
    ...terms,
  };
  const opening = signedByAll(createAppSessionMessage, { definition, allocations: split(stakes) }, funders ?? keys);
  const opened = await players[0].connection.call(opening);
  const state = (shares, fields) => ({ app_session_id: opened.appSessionId, allocations: split(shares), ...fields });
  return {
    id: opened.appSessionId,
    definition,
    opened,
    split,
    update: (shares, fields, signers = keys) => signedByAll(createSubmitAppStateMessage, state(shares, fields), signers),
    close: (shares, signers = keys) => signedByAll(createCloseAppSessionMessage, state(shares), signers),
  };
}
