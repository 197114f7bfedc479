// Runs the blocks of the guides that need a chain, beside what `just chain` starts.

import assert from "node:assert/strict";
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { test } from "node:test";
import { promisify } from "node:util";

import { REPOSITORY, cleanEnvironment, makeFolder, removeFolder, serve } from "../helpers/broker.mjs";
import { codeBlocks } from "../helpers/markdown.mjs";
import { eventually } from "../helpers/eventually.mjs";
import { CHAIN_ID, newAccount } from "./helpers/chain.mjs";

async function blocksOf(page) {
  return codeBlocks(await readFile(join(REPOSITORY, page), "utf8")).filter(({ elsewhere }) => elsewhere === "by tests/chain");
}

async function startLocalChain(t) {
  const folder = await makeFolder();
  const local = spawn(process.execPath, [join(REPOSITORY, "tests/chain/local.mjs"), "--free-ports"], { cwd: folder, stdio: "ignore" });
  const closed = once(local, "close");
  t.after(async () => {
    local.kill();
    assert.equal((await closed)[0], 0);
    await removeFolder(folder);
  });
  await eventually(() => readFile(join(folder, "valetkey-local/env")));
  const options = { cwd: folder, env: cleanEnvironment(), timeout: 60_000 };
  return { folder, shell: async (code) => (await promisify(execFile)("bash", ["-euc", `. valetkey-local/env\n${code}`], options)).stdout };
}

test("docs/guides/wallet.md: a newcomer deposits and withdraws", async (t) => {
  const [{ shell }, [{ code }]] = [await startLocalChain(t), await blocksOf("docs/guides/wallet.md")];
  assert.match(await shell(code), /The vault has paid it/);
  await eventually(async () => assert.match(await shell("valetkey withdrawals"), /paid +40 usdc/));
});

test("docs/guides/vault.md: the examples work", async (t) => {
  const { folder, shell } = await startLocalChain(t);
  const local = await readFile(join(folder, "valetkey-local/valetkey.toml"), "utf8");
  const setting = (name) => new RegExp(`^${name} = (.*)$`, "m").exec(local)[1];
  const aimed = (code) =>
    code
      .replaceAll("8453", CHAIN_ID)
      .replace(/^(rpc_url|token) = "[^"]*"/gm, (_, name) => `${name} = ${setting(name)}`)
      .replaceAll("$OWNER", newAccount().address)
      .replaceAll("deployer.key", "valetkey-local/wallet.key")
      .replace("--from-block 123", `--from-block ${setting("start_block")}`);

  const [file, deploy, check, ...others] = await blocksOf("docs/guides/vault.md");
  await writeFile(join(folder, "valetkey.toml"), aimed(file.code));
  const lines = await shell(aimed(deploy.code));
  await writeFile(join(folder, "valetkey.toml"), aimed(file.code).replace("[chain]\n", `[chain]\n${lines}`));
  assert.match(await shell(check.code), /This node will do/);
  const broker = await serve(folder, ["--config", "valetkey.toml"]);
  await broker.stop();
  assert.match(broker.log(), /with the vault/);

  await shell("valetkey deposit 100 usdc; until valetkey balance | grep -q usdc; do sleep 0.2; done");
  for (const { code } of others) await shell(aimed(code));
});

test("docs/guides/shop.md: a shop withdraws with no gas", async (t) => {
  const [{ shell }, [{ code }]] = [await startLocalChain(t), await blocksOf("docs/guides/shop.md")];
  await shell("valetkey deposit 100 usdc; until valetkey balance | grep -q usdc; do sleep 0.2; done");
  await shell('valetkey transfer "$(valetkey key new shop.key)" 50 usdc; cp valetkey-local/wallet.key gas.key');
  assert.match(await shell(code), /The vault has paid it/);
});

test("the benchmark runs", async () => {
  const { stdout } = await promisify(execFile)(process.execPath, [join(REPOSITORY, "tests/chain/bench.mjs"), "--transfers", "64", "--deposits", "20", "--rounds", "1"]);
  assert.match(stdout, /node hangs.*\n[^]*no new final block: 1.00 calls[^]*is credited[^]*20 deposits/);
});
