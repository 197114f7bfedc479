// The real binary, as a child process on free loopback ports.

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { mkdtemp, readFile, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { fileURLToPath } from "node:url";

export const REPOSITORY = fileURLToPath(new URL("../..", import.meta.url));
export const BINARY = resolve(process.env.VALETKEY_BIN ?? join(REPOSITORY, "target/debug/valetkey"));
export const FREE_PORT = "127.0.0.1:0";

const START_LIMIT_MS = 30_000;
const START_LINES = /broker (?<address>0x\w{40}).*ws:\/\/(?<host>[\d.:]+)\/ws.*admin.*?http:\/\/(?<adminHost>[\d.:]+)\s/s;

/** The environment without the developer's own settings, which could point a test at real data. */
export function cleanEnvironment() {
  return Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^(VALETKEY_|RUST_LOG$)/.test(name)));
}

export function makeFolder() {
  return mkdtemp(join(tmpdir(), "valetkey-"));
}

export function removeFolder(folder) {
  return rm(folder, { recursive: true, force: true });
}

/** Runs `valetkey serve` in `folder`, and returns once it is healthy. */
export async function serve(folder, flags = [], environment = cleanEnvironment()) {
  const child = spawn(BINARY, ["serve", ...flags], {
    cwd: folder,
    env: { ...environment, VALETKEY_LISTEN: FREE_PORT, VALETKEY_ADMIN_LISTEN: FREE_PORT },
    stdio: ["ignore", "ignore", "pipe"],
  });
  await once(child, "spawn");
  const closed = once(child, "close");
  const stop = async (signal = "SIGTERM") => {
    child.kill(signal);
    await closed;
  };
  try {
    const addresses = await readAddresses(child);
    assert.equal((await fetch(`http://${addresses.host}/health`)).status, 200);
    return { ...addresses, folder, stop, pid: child.pid };
  } catch (error) {
    await stop("SIGKILL");
    throw error;
  }
}

/** A broker in a folder of its own. Both go when the test `t` ends. */
export async function startBroker(t, flags = []) {
  const folder = await makeFolder();
  const broker = {};
  t.after(async () => {
    await broker.stop?.();
    await removeFolder(folder);
  });
  return Object.assign(broker, await serve(folder, flags), {
    async crashAndRestart() {
      await broker.stop("SIGKILL");
      Object.assign(broker, await serve(folder, flags));
    },
  });
}

/** Books a deposit, as the operator would. */
export async function credit(broker, wallet, amount, asset = "usdc") {
  const token = await readFile(join(broker.folder, "valetkey-data/admin.token"), "utf8");
  const params = { wallet, asset, amount, reference: randomUUID() };
  const response = await fetch(`http://${broker.adminHost}`, {
    method: "POST",
    headers: { authorization: `Bearer ${token.trim()}`, "content-type": "application/json" },
    body: JSON.stringify({ jsonrpc: "2.0", id: 1, method: "admin_credit", params }),
  });
  assert.equal((await response.json()).error, undefined);
}

function readAddresses(child) {
  return new Promise((resolve, reject) => {
    let log = "";
    const fail = () => reject(new Error(`valetkey did not start:\n${log}`));
    setTimeout(fail, START_LIMIT_MS).unref();
    child.on("close", fail);
    child.stderr.setEncoding("utf8").on("data", (text) => {
      log += text;
      const found = START_LINES.exec(log.replaceAll('"', " "));
      if (found) resolve({ ...found.groups, log: () => log });
    });
  });
}
