// `just chain`: a local chain with a test token and a vault, and a broker on them, until Ctrl-C. Each run starts afresh.
// With --free-ports it leaves 8545, 8000 and 8001 alone.

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { mkdir, rm, writeFile } from "node:fs/promises";
import { dirname, resolve } from "node:path";
import { createInterface } from "node:readline";

import { BINARY, FREE_PORT, cleanEnvironment } from "../helpers/broker.mjs";
import { run, toToml } from "./helpers/broker.mjs";
import { CHAIN_ID, Chain, FIXTURES, newAccount, units } from "./helpers/chain.mjs";

const FOLDER = resolve("valetkey-local");
const hasFreePorts = process.argv.includes("--free-ports");
const inFolder = (name) => resolve(FOLDER, name);
const quoted = (text) => `'${text.replaceAll("'", `'\\''`)}'`;

async function setUp(chain) {
  assert.ok(!existsSync(FOLDER) || existsSync(inFolder("wallet.key")), `${FOLDER} is not from an earlier run; move it away`);
  await rm(FOLDER, { recursive: true, force: true });
  await mkdir(FOLDER);
  const [wallet, token] = [newAccount(), await chain.deploy(FIXTURES.Token)];
  await writeFile(inFolder("wallet.key"), `${wallet.secret}\n`, { mode: 0o600 });
  await chain.giveGas(wallet);
  await token.send("mint", [wallet.address, units(1000)]);

  const settings = {
    data_dir: inFolder("data"),
    ...(hasFreePorts && { listen: FREE_PORT, admin_listen: FREE_PORT }),
    chain: { id: CHAIN_ID, rpc_url: chain.url, confirmations: 2, poll_ms: 250 },
    assets: [{ symbol: "usdc", decimals: 6, token: token.address, chain_id: CHAIN_ID }],
  };
  await writeFile(inFolder("valetkey.toml"), toToml(settings));
  const deploy = ["vault", "deploy", "--config", "valetkey.toml", "--key-file", "wallet.key", "--owner", wallet.address];
  const { code, stdout, stderr } = await run([...deploy, "--cap", "usdc=10000", "--json"], { cwd: FOLDER });
  assert.equal(code, 0, stderr);
  await writeFile(inFolder("valetkey.toml"), toToml({ ...settings, chain: { ...settings.chain, ...JSON.parse(stdout) } }));
  await chain.rpc("evm_setIntervalMining", 1);
  return wallet;
}

async function announce(chain, wallet, host) {
  const variables = { CONFIG: inFolder("valetkey.toml"), KEY_FILE: inFolder("wallet.key"), URL: `ws://${host}`, CHAIN_URL: chain.url };
  const lines = Object.entries(variables).map(([name, value]) => `export VALETKEY_${name}=${quoted(value)}\n`);
  await writeFile(inFolder("env"), `${lines.join("")}export PATH=${quoted(dirname(BINARY))}:"$PATH"\n`);
  console.log(`
Chain ${CHAIN_ID} is at ${chain.url}, and makes a block every second.
Wallet ${wallet.address} has 1000 usdc there. Its key is in valetkey-local/wallet.key.
In another terminal, in this folder:

  . valetkey-local/env
  valetkey deposit 100 usdc
`);
}

const endings = [];
try {
  const chain = await Chain.start({ after: (end) => endings.push(end) }, ["--port", hasFreePorts ? "0" : "8545"]);
  const wallet = await setUp(chain);
  const broker = spawn(BINARY, ["serve", "--config", inFolder("valetkey.toml")], { env: cleanEnvironment(), stdio: ["ignore", "inherit", "pipe"] });
  for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => broker.kill());
  const closed = once(broker, "close");
  let host;
  for await (const line of createInterface(broker.stderr)) {
    console.error(line);
    host ??= /ws:\/\/(\S+)\/ws/.exec(line)?.[1];
    if (line.includes("with the vault")) await announce(chain, wallet, host);
  }
  [process.exitCode] = await closed;
} finally {
  await Promise.all(endings.map((end) => end()));
}
