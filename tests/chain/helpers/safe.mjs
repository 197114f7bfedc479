// Safe's own contracts.

import { createRequire } from "node:module";
import { concat, hashTypedData, serializeErc6492Signature, zeroAddress } from "viem";

import { CHAIN_ID, newAccount } from "./chain.mjs";

const PARTS = ["Safe.sol/Safe", "proxies/SafeProxyFactory.sol/SafeProxyFactory", "handler/CompatibilityFallbackHandler.sol/CompatibilityFallbackHandler"];
const artifacts = PARTS.map((part) => createRequire(import.meta.url)(`@safe-global/safe-smart-account/build/artifacts/contracts/${part}.json`));

/** A Safe that all its owners sign for, shaped like an account. Until it is made, it wraps its signatures by ERC-6492. */
export async function newSafe(chain, { ownerCount = 2, isMade = true } = {}) {
  const parts = [];
  for (const artifact of artifacts) parts.push(await chain.deploy(artifact));
  const [singleton, factory, handler] = parts;
  const owners = Array.from({ length: ownerCount }, newAccount).sort((a, b) => (BigInt(a.address) < BigInt(b.address) ? -1 : 1));
  const terms = [owners.map((owner) => owner.address), BigInt(ownerCount), zeroAddress, "0x", handler.address, zeroAddress, 0n, zeroAddress];
  const making = ["createProxyWithNonce", [singleton.address, singleton.call("setup", terms).data, 0n]];
  const address = await factory.read(...making);
  if (isMade) await factory.send(...making);

  function signedBy(signers, chainId = CHAIN_ID) {
    async function signTypedData(typedData) {
      const message = {
        domain: { chainId, verifyingContract: address },
        types: { SafeMessage: [{ name: "message", type: "bytes" }] },
        primaryType: "SafeMessage",
        message: { message: hashTypedData(typedData) },
      };
      const signature = concat(await Promise.all(signers.map((signer) => signer.signTypedData(message))));
      return isMade ? signature : serializeErc6492Signature({ address: factory.address, data: factory.call(...making).data, signature });
    }
    return { address, signTypedData };
  }

  /** Has all its owners sign a call, and sends it. */
  async function execute({ to, data }) {
    const safe = chain.contract(artifacts[0].abi, address);
    const call = [to, 0n, data, 0, 0n, 0n, 0n, zeroAddress, zeroAddress];
    const hash = await safe.read("getTransactionHash", [...call, await safe.read("nonce", [])]);
    await safe.send("execTransaction", [...call, concat(await Promise.all(owners.map((owner) => owner.sign({ hash }))))]);
  }
  return { ...signedBy(owners), owners, signedBy, execute };
}
