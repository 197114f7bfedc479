import { CHAIN_ID } from "./chain.mjs";
import { compileShipped } from "./solidity.mjs";

export const VAULT = compileShipped("Vault");

const FIELDS = { id: "bytes32", wallet: "address", token: "address", to: "address", amount: "uint256", deadline: "uint256" };

export const struct = (fields) => Object.entries(fields).map(([name, type]) => ({ name, type }));

/** The arguments of `redeem`. */
export async function signVoucher(signer, vault, voucher, domain = {}) {
  const signature = await signer.signTypedData({
    domain: { name: "valetkey vault", version: "1", chainId: CHAIN_ID, verifyingContract: vault.address, ...domain },
    types: { Voucher: struct(FIELDS) },
    primaryType: "Voucher",
    message: voucher,
  });
  return [...Object.keys(FIELDS).map((name) => voucher[name]), signature];
}
