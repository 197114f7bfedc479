// Runs a page's code blocks, as a reader would next to `valetkey serve --dev`.

import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { once } from "node:events";
import { mkdir, readFile, symlink, writeFile } from "node:fs/promises";
import { createServer } from "node:http";
import { delimiter, join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";

import { BINARY, FREE_PORT, cleanEnvironment, serve, startBroker } from "../../helpers/broker.mjs";
import { startPostgres } from "../../helpers/postgres.mjs";

const RUN_LIMIT_MS = 120_000;
const DATABASE_URL = /postgres(?:ql)?:\/\/[^\s"']+/g;
const WEBHOOK_ORIGIN = "https://hooks.example.com";
const SHIM = fileURLToPath(new URL("valetkey-shim.mjs", import.meta.url));
const NODE_MODULES = fileURLToPath(new URL("../../node_modules", import.meta.url));
// The copy shows a refusal even when the example pipes the answer away.
const WATCHED_CURL = 'curl() { command curl --fail-with-body "$@" | tee -a "$CURL_LOG"; }';

export class Examples {
  #broker;
  #bin;
  /** Where a page's own `serve` and `migrate` lines run, as the page's broker has locked its data folder. */
  #spareFolder;
  #databaseUrl;
  #webhook;

  static async start(t, blocks) {
    const examples = new Examples();
    if (blocks.some(({ code }) => code.match(DATABASE_URL))) examples.#databaseUrl = await startPostgres(t);
    if (blocks.some(({ code }) => code.includes(WEBHOOK_ORIGIN))) examples.#webhook = await startWebhook(t);
    await examples.#prepare(await startBroker(t, ["--dev"]));
    return examples;
  }

  async #prepare(broker) {
    this.#broker = broker;
    this.#bin = join(broker.folder, "bin");
    this.#spareFolder = join(broker.folder, "spare");
    await Promise.all([mkdir(this.#bin), mkdir(this.#spareFolder)]);
    const launcher = `#!/bin/sh\nVALETKEY_BIN='${BINARY}' exec '${process.execPath}' '${SHIM}' "$@"\n`;
    await writeFile(join(this.#bin, "valetkey"), launcher, { mode: 0o755 });
    await symlink(NODE_MODULES, join(broker.folder, "node_modules"));
  }

  /** The module must print the text of each `// → text` comment as a line, in order. */
  async runModule(code) {
    await writeFile(join(this.#broker.folder, "page.mjs"), this.#aimAtBroker(code));
    const output = await this.#run(process.execPath, ["page.mjs"], this.#broker.folder);
    const lines = output.split("\n");
    for (const [, promised] of code.matchAll(/\/\/ → (.+)$/gm)) {
      assert.ok(lines.includes(promised), `expected the line "${promised}" in:\n${output}`);
      lines.splice(0, lines.indexOf(promised) + 1);
    }
  }

  async runShell(code) {
    const script = code.replaceAll(/cargo run --release --(?=\s)/g, "valetkey");
    assert.doesNotMatch(script, /^\s*cargo /m, "run this from .ci/run, and mark the block as run elsewhere");
    const [aimed, folder] = /\bvaletkey (serve|migrate)\b/.test(script)
      ? [this.#aimAtDatabase(onFreePorts(script)), this.#spareFolder]
      : [this.#aimAtBroker(script), this.#broker.folder];

    const log = join(folder, "curl.log");
    await writeFile(log, "");
    await this.#run("bash", ["-euo", "pipefail", "-c", `${WATCHED_CURL}\n${aimed}`], folder, { CURL_LOG: log });
    assert.doesNotMatch(await readFile(log, "utf8"), /"error"\s*:/);
    if (code.includes(WEBHOOK_ORIGIN)) assert.ok(this.#webhook.posts > 0, "nothing was posted to the webhook");
  }

  /** Commands after `$`, each with what it prints. `…` stands for any text, and columns may shift. */
  async runSession(code) {
    for (const step of code.split(/^\$ /m).slice(1)) {
      const [command, ...shown] = step.trimEnd().split("\n");
      const printed = await this.#run("bash", ["-c", `${this.#aimAtBroker(command)} 2>&1 || true`], this.#broker.folder);
      const pattern = shown.join("\n").replaceAll(/[.*+?^${}()|[\]\\]/g, "\\$&").replaceAll("…", ".+").replaceAll(/ +/g, " +");
      assert.match(printed, RegExp(`^${pattern}\n$`));
    }
  }

  /** A block that opens with `# NAME.toml` is saved under that name, for later blocks to use. */
  async loadConfig(code) {
    const name = /^# ([\w-]+\.toml)\n/.exec(code)?.[1] ?? "example.toml";
    const aimed = this.#aimAtDatabase(code);
    for (const folder of [this.#broker.folder, this.#spareFolder]) await writeFile(join(folder, name), aimed);
    const broker = await serve(this.#spareFolder, ["--config", name, "--data-dir", `data-${crypto.randomUUID()}`]);
    await broker.stop();
  }

  #aimAtBroker(code) {
    const hosts = { 8000: this.#broker.host, 8001: this.#broker.adminHost };
    const aimed = this.#aimAtDatabase(code).replaceAll(WEBHOOK_ORIGIN, this.#webhook?.origin);
    return aimed.replaceAll(/(?:127\.0\.0\.1|localhost):(800[01])\b/g, (_, port) => hosts[port]);
  }

  #aimAtDatabase(code) {
    return code.replaceAll(DATABASE_URL, this.#databaseUrl);
  }

  async #run(program, words, cwd, variables = {}) {
    const env = {
      ...cleanEnvironment(),
      PATH: this.#bin + delimiter + process.env.PATH,
      // Without these, the command line would call whatever listens on the default ports.
      VALETKEY_URL: `ws://${this.#broker.host}`,
      VALETKEY_ADMIN_URL: `http://${this.#broker.adminHost}`,
      ...variables,
    };
    return (await promisify(execFile)(program, words, { cwd, env, timeout: RUN_LIMIT_MS })).stdout;
  }
}

/** Takes every post, and counts them. */
async function startWebhook(t) {
  const webhook = { posts: 0 };
  const server = createServer((_, response) => {
    webhook.posts += 1;
    response.end();
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  t.after(() => server.close());
  webhook.origin = `http://127.0.0.1:${server.address().port}`;
  return webhook;
}

function onFreePorts(script) {
  return script.replaceAll(/(?:127\.0\.0\.1|0\.0\.0\.0|localhost):\d+/g, FREE_PORT);
}
