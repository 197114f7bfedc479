// The command line, and so the Rust client, through a proxy that ends TLS and redirects.

import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { once } from "node:events";
import { readFile } from "node:fs/promises";
import { createServer as createHttpServer } from "node:http";
import { connect } from "node:net";
import { join } from "node:path";
import { test } from "node:test";
import { createServer as createTlsServer } from "node:tls";
import { promisify } from "node:util";
import { generatePrivateKey, privateKeyToAddress } from "viem/accounts";

import { BINARY, cleanEnvironment, startBroker } from "../helpers/broker.mjs";

const run = promisify(execFile);

async function makeCertificate(folder, name) {
  const [key, cert] = ["key", "crt"].map((ending) => join(folder, `${name}.${ending}`));
  const subject = ["-subj", "/CN=localhost", "-addext", "subjectAltName=DNS:localhost", "-addext", "basicConstraints=CA:FALSE"];
  await run("openssl", ["req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", key, "-out", cert, ...subject]);
  return { path: cert, key: await readFile(key), cert: await readFile(cert) };
}

async function listen(t, server) {
  await once(server.listen(0, "127.0.0.1"), "listening");
  t.after(() => server.close());
  return server.address().port;
}

function proxyTo(t, host, { key, cert }) {
  const forward = (client) => {
    const broker = connect(Number(new URL(`http://${host}`).port), "127.0.0.1");
    for (const [from, to] of [[client, broker], [broker, client]]) from.on("error", () => to.destroy()).pipe(to);
  };
  return listen(t, createTlsServer({ key, cert }, forward));
}

test("wss and https work, a redirect is followed, and an unknown certificate is refused", async (t) => {
  const broker = await startBroker(t);
  const certificate = await makeCertificate(broker.folder, "proxy");
  const url = `wss://localhost:${await proxyTo(t, broker.host, certificate)}`;
  const key = generatePrivateKey();
  const env = {
    ...cleanEnvironment(),
    SSL_CERT_FILE: certificate.path,
    VALETKEY_KEY: key,
    VALETKEY_ADMIN_URL: `https://localhost:${await proxyTo(t, broker.adminHost, certificate)}`,
  };
  const valetkey = (words, more) => run(BINARY, words, { cwd: broker.folder, env: { ...env, ...more } });

  await valetkey(["admin", "credit", privateKeyToAddress(key), "42", "usdc", "--reference", "first"]);
  assert.match((await valetkey(["balance", "--url", url])).stdout, /42/);

  const redirect = createHttpServer((_, response) => response.writeHead(302, { location: `${url}/rpc` }).end());
  assert.match((await valetkey(["balance", "--url", `ws://127.0.0.1:${await listen(t, redirect)}`])).stdout, /42/);

  const other = await makeCertificate(broker.folder, "other");
  await assert.rejects(valetkey(["balance", "--url", url], { SSL_CERT_FILE: other.path }), /invalid peer certificate/);
});
