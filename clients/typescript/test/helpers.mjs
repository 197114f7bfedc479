// A real broker, and a relay before it that can lose answers.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { connect as dial, createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { generatePrivateKey, privateKeyToAccount } from "viem/accounts";
import WebSocket, { WebSocketServer } from "ws";

import { Admin, connect } from "../dist/index.js";

const BINARY = process.env.VALETKEY_BIN ?? fileURLToPath(new URL("../../../target/debug/valetkey", import.meta.url));
export const ADMIN_TOKEN = "a-token-that-guards-only-tests";

export const newAccount = () => privateKeyToAccount(generatePrivateKey());

/** It gives each new wallet 1000 of every asset, and keeps its ports when it is started again. */
export async function startServer(t, settings = "") {
  const folder = mkdtempSync(join(tmpdir(), "valetkey-"));
  writeFileSync(join(folder, "valetkey.toml"), settings);
  let [child, hosts] = [undefined, ["127.0.0.1:0", "127.0.0.1:0"]];
  const server = {
    async start(dataDir = "data") {
      const flags = ["--config", "valetkey.toml", "--data-dir", dataDir, "--listen", hosts[0], "--admin-listen", hosts[1]];
      child = spawn(BINARY, ["serve", "--dev", ...flags], { cwd: folder, env: { VALETKEY_ADMIN_TOKEN: ADMIN_TOKEN } });
      let log = "";
      await new Promise((resolve, reject) => {
        child.stderr.on("data", (text) => (log += text).includes("the token is in") && resolve());
        child.on("exit", () => reject(new Error(log)));
      });
      hosts = [...log.matchAll(/(?:SDK: ws|operator: http):\/\/([\d.:]+)/g)].map((match) => match[1]);
      return Object.assign(server, { url: `http://${hosts[0]}`, adminUrl: `http://${hosts[1]}`, admin: new Admin(`http://${hosts[1]}`, ADMIN_TOKEN) });
    },
    kill: async () => child.kill("SIGKILL") && once(child, "exit"),
  };
  t.after(async () => {
    await server.kill();
    rmSync(folder, { recursive: true });
  });
  return server.start();
}

/** While `relay.lose` is above 0, an answer that holds `relay.marker` cuts the connection instead. */
export async function startRelay(t, server) {
  const [relay, sockets] = [{ lose: 0, marker: '"transactions"', connections: 0, writes: 0 }, new Set()];
  const listener = createServer((near) => {
    const far = dial(new URL(server.url).port, "127.0.0.1");
    relay.connections++;
    for (const socket of [near, far]) sockets.add(socket.on("error", () => {}).on("close", () => near.destroy() && far.destroy()));
    near.on("data", (bytes) => ++relay.writes && far.write(bytes));
    far.on("data", (bytes) => (relay.lose > 0 && bytes.includes(relay.marker) ? relay.lose-- && far.destroy() : near.write(bytes)));
  }).listen(0, "127.0.0.1");
  await once(listener, "listening");
  t.after(() => listener.close() && sockets.forEach((socket) => socket.destroy()));
  return Object.assign(relay, { url: `http://127.0.0.1:${listener.address().port}` });
}

/** A relay of whole messages. `intercept(call, socket)` sees each call, and keeps it from the broker by giving `true`. */
export async function startGateway(t, server, intercept) {
  const [listener, gateway] = [new WebSocketServer({ host: "127.0.0.1", port: 0 }), { headers: [] }];
  listener.on("connection", (near, request) => {
    gateway.headers.push(request.headers);
    const far = new WebSocket(`${server.url.replace("http", "ws")}/rpc`);
    const opened = new Promise((resolve) => far.once("open", resolve));
    for (const [one, other] of [[near, far], [far, near]]) one.on("error", () => {}).on("close", () => other.terminate());
    near.on("message", (text) => opened.then(() => intercept(JSON.parse(text), near) || far.send(String(text))));
    far.on("message", (text) => near.send(String(text)));
  });
  await once(listener, "listening");
  t.after(() => listener.close());
  return Object.assign(gateway, { url: `http://127.0.0.1:${listener.address().port}` });
}

export async function connected(t, url, options) {
  const broker = await connect(url, options);
  t.after(() => broker.close());
  return broker;
}

/** A wallet with 1000 usdc, and its key. */
export async function newUser(broker, terms = {}) {
  const [wallet, key] = [newAccount(), newAccount()];
  const owner = broker.agent(wallet);
  const session = await owner.grant(key.address, { application: "trader", allow: { usdc: "500" }, expiresIn: "1h", ...terms });
  return { wallet, key, owner, bot: broker.agent(key, { wallet: wallet.address }), address: wallet.address, session };
}

export async function setUp(t, settings) {
  const server = await startServer(t, settings);
  const broker = await connected(t, server.url);
  return { server, broker, user: await newUser(broker), shop: await newUser(broker) };
}
