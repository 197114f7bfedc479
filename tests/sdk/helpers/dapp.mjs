// What a dApp does with the SDK.

import {
  createAuthRequestMessage,
  createAuthVerifyMessageFromChallenge,
  createECDSAMessageSigner,
  createEIP712AuthMessageSigner,
  createGetLedgerBalancesMessage,
  createGetSessionKeysMessage,
  createTransferMessage,
} from "@erc7824/nitrolite";
import { createWalletClient, custom } from "viem";
import { generatePrivateKey, privateKeyToAccount } from "viem/accounts";

import { credit } from "../../helpers/broker.mjs";
import { connect } from "./connection.mjs";

const NO_CHAIN = custom({ request: ({ method }) => Promise.reject(new Error(`${method} needs a chain`)) });

/** A fresh key pair, to serve as a wallet or as a session key. */
export function newIdentity() {
  const secret = generatePrivateKey();
  const account = privateKeyToAccount(secret);
  return {
    address: account.address,
    signer: createECDSAMessageSigner(secret),
    walletClient: createWalletClient({ account, transport: NO_CHAIN }),
  };
}

/** 100 usdc for an hour, unless `terms` says otherwise. */
export function newPolicy(wallet, key, terms = {}) {
  return {
    address: wallet.address,
    session_key: key.address,
    application: "chess",
    scope: "",
    allowances: [{ asset: "usdc", amount: "100" }],
    expires_at: BigInt(Math.floor(Date.now() / 1000) + 3600),
    ...terms,
  };
}

/** Asks for a challenge, and gives the `auth_verify` message in which `wallet` answers it. */
export async function signPolicy(connection, wallet, policy) {
  const { challengeMessage } = await connection.call(createAuthRequestMessage(policy));
  const signer = createEIP712AuthMessageSigner(wallet.walletClient, policy, { name: policy.application });
  return createAuthVerifyMessageFromChallenge(signer, challengeMessage);
}

/** A new wallet with 1000 usdc, logged in with a new session key on a connection of its own. */
export async function newUser(t, broker, terms) {
  const [wallet, key] = [newIdentity(), newIdentity()];
  const policy = newPolicy(wallet, key, terms);
  await credit(broker, wallet.address, "1000");
  const connection = await connect(t, broker);
  const login = await connection.call(signPolicy(connection, wallet, policy));
  return { wallet, key, policy, connection, login };
}

export function payment(payer, amount, destination = newIdentity().address) {
  return createTransferMessage(payer.signer, { destination, allocations: [{ asset: "usdc", amount }] });
}

export async function usdcBalance({ connection, key }) {
  const { ledgerBalances } = await connection.call(createGetLedgerBalancesMessage(key.signer));
  return ledgerBalances.find(({ asset }) => asset === "usdc")?.amount;
}

/** What the user's key has spent of its usdc allowance. */
export async function usdcUsed({ connection, key }) {
  const { sessionKeys } = await connection.call(createGetSessionKeysMessage(key.signer));
  return sessionKeys.find(({ sessionKey }) => sessionKey === key.address).allowances[0].used;
}
