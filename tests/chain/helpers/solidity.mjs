// Compiles the contracts with solc from npm.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import solc from "solc";

const require = createRequire(import.meta.url);

export const CONTRACTS = fileURLToPath(new URL("../../../crates/chain/contracts", import.meta.url));
/** Each contract that ships, with the oldest EVM that it needs. */
export const SHIPPED = { Vault: "cancun", SignatureCheck: "paris" };

/** Gives `{abi, bytecode}` for each contract in the file. The bytecode has no trace of where it was compiled. */
export function compile(folder, file, evmVersion = "cancun") {
  const input = {
    language: "Solidity",
    sources: { [file]: { content: readFileSync(join(folder, file), "utf8") } },
    settings: {
      evmVersion,
      optimizer: { enabled: true, runs: 200 },
      metadata: { appendCBOR: false },
      outputSelection: { [file]: { "*": ["abi", "evm.bytecode.object"] } },
    },
  };
  const read = (path) => ({ contents: readFileSync(require.resolve(path), "utf8") });
  const { errors = [], contracts } = JSON.parse(solc.compile(JSON.stringify(input), { import: read }));
  const ours = errors.filter(({ severity, sourceLocation }) => severity === "error" || sourceLocation?.file === file);
  assert.deepEqual(ours.map(({ formattedMessage }) => formattedMessage), []);
  const artifact = ([name, { abi, evm }]) => [name, { abi, bytecode: `0x${evm.bytecode.object}` }];
  return Object.fromEntries(Object.entries(contracts[file]).map(artifact));
}

export const compileShipped = (name) => compile(CONTRACTS, `${name}.sol`, SHIPPED[name])[name];
