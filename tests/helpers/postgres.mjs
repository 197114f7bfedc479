// A throw-away PostgreSQL server on loopback.

import { execFile } from "node:child_process";
import { once } from "node:events";
import { existsSync, readdirSync } from "node:fs";
import { chown } from "node:fs/promises";
import { createServer } from "node:net";
import { join } from "node:path";
import { promisify } from "node:util";

import { makeFolder, removeFolder } from "./broker.mjs";

const DEBIAN_VERSIONS = "/usr/lib/postgresql";
const run = promisify(execFile);

/** Gives the URL of an empty database, which lasts as long as the test `t`. */
export async function startPostgres(t) {
  const [folder, account, port] = await Promise.all([makeFolder(), serverAccount(), freePort()]);
  const options = { ...account, cwd: folder, env: { ...process.env, PGDATA: join(folder, "data") } };
  const program = (name, ...words) => run(join(programFolder(), name), words, options);
  t.after(async () => {
    if (existsSync(join(folder, "data/postmaster.pid"))) await program("pg_ctl", "stop", "--wait", "--mode=immediate");
    await removeFolder(folder);
  });

  if (account) await chown(folder, account.uid, account.gid);
  await program("initdb", "--no-sync", "--auth=trust", "--username=postgres", "--encoding=UTF8", "--locale=C");
  const settings = `-c port=${port} -c listen_addresses=127.0.0.1 -c unix_socket_directories=`;
  await program("pg_ctl", "start", "--wait", "--log=log", "-o", settings);
  return `postgres://postgres@127.0.0.1:${port}/postgres`;
}

/** `PG_BIN`, else Debian's newest version, else nothing, which leaves it to the path. */
function programFolder() {
  const versions = existsSync(DEBIAN_VERSIONS) ? readdirSync(DEBIAN_VERSIONS) : [];
  const [newest] = versions.sort((a, b) => b - a);
  return process.env.PG_BIN ?? (newest ? join(DEBIAN_VERSIONS, newest, "bin") : "");
}

/** PostgreSQL refuses to run as root. */
async function serverAccount() {
  if (process.getuid() !== 0) return undefined;
  const id = async (flag) => Number((await run("id", [flag, "postgres"])).stdout);
  return { uid: await id("-u"), gid: await id("-g") };
}

async function freePort() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();
  await once(server.close(), "close");
  return port;
}
