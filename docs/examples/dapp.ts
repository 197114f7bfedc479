// A dApp on the Nitrolite SDK: it logs in, pays within its allowance, and is refused beyond it.
//
// Start `valetkey serve --dev`, then in this folder:
//
//   npm ci
//   npm start -- ws://127.0.0.1:8000/ws

import { on, once } from "node:events";
import * as sdk from "@erc7824/nitrolite";
import { createWalletClient, custom } from "viem";
import { generatePrivateKey, privateKeyToAccount, privateKeyToAddress } from "viem/accounts";
import WebSocket from "ws";

const socket = new WebSocket(process.argv[2] ?? "ws://127.0.0.1:8000/ws");
await once(socket, "open");

async function send(message: Promise<string>): Promise<sdk.RPCResponse> {
  socket.send(await message);
  for await (const [frame] of on(socket, "message", { close: ["close"] })) {
    const response = sdk.parseAnyRPCResponse(String(frame));
    if (response.requestId !== 0) return response; // Id 0 is a push, such as a new balance.
  }
  throw new Error("The broker closed the connection");
}

function unexpected({ method, params }: sdk.RPCResponse): Error {
  return new Error(`Unexpected answer: ${method}`, { cause: params });
}

/** Has the wallet grant a new key 100 usdc for an hour, and returns that key's signer. */
async function logIn(): Promise<sdk.MessageSigner> {
  // In a browser, this is the user's wallet: custom(window.ethereum).
  const account = privateKeyToAccount(generatePrivateKey());
  const transport = custom({ request: () => Promise.reject(new Error("A local account needs no provider")) });
  const wallet = createWalletClient({ account, transport });

  const sessionKey = generatePrivateKey();
  const policy = {
    address: account.address,
    session_key: privateKeyToAddress(sessionKey),
    application: "chess",
    scope: "transfer",
    allowances: [{ asset: "usdc", amount: "100" }],
    expires_at: BigInt(Math.floor(Date.now() / 1000) + 3600),
  };
  const challenge = await send(sdk.createAuthRequestMessage(policy));
  if (challenge.method !== sdk.RPCMethod.AuthChallenge) throw unexpected(challenge);

  const walletSigner = sdk.createEIP712AuthMessageSigner(wallet, policy, { name: policy.application });
  const login = await send(sdk.createAuthVerifyMessageFromChallenge(walletSigner, challenge.params.challengeMessage));
  if (login.method !== sdk.RPCMethod.AuthVerify) throw unexpected(login);
  return sdk.createECDSAMessageSigner(sessionKey);
}

async function pay(signer: sdk.MessageSigner, amount: string): Promise<string> {
  const destination = "0x1111111111111111111111111111111111111111";
  const answer = await send(sdk.createTransferMessage(signer, { destination, allocations: [{ asset: "usdc", amount }] }));
  if (answer.method === sdk.RPCMethod.Error) return `refused: ${answer.params.error}`;
  if (answer.method !== sdk.RPCMethod.Transfer) throw unexpected(answer);
  return answer.params.transactions.map((paid) => `paid ${paid.amount} ${paid.asset}`).join(", ");
}

const signer = await logIn();
console.log(await pay(signer, "60"));
console.log(await pay(signer, "60"));
socket.close();
