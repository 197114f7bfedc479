// A wallet whose owner uses the command line, and `valetkey mcp` under each official client.

import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { once } from "node:events";
import { writeFile } from "node:fs/promises";
import { connect, createServer } from "node:net";
import { join } from "node:path";
import { promisify } from "node:util";

import { Client as NewClient } from "@modelcontextprotocol/client";
import { StdioClientTransport as NewTransport } from "@modelcontextprotocol/client/stdio";
import { Client as OldClient } from "@modelcontextprotocol/sdk/client/index.js";
import { StdioClientTransport as OldTransport } from "@modelcontextprotocol/sdk/client/stdio.js";

import { BINARY, cleanEnvironment, makeFolder, removeFolder, serve } from "../helpers/broker.mjs";

export const SHOP = "0x1111111111111111111111111111111111111111";
const CLIENTS = {
  "2025-11-25": [OldClient, OldTransport, {}],
  "2026-07-28": [NewClient, NewTransport, { versionNegotiation: { mode: { pin: "2026-07-28" } } }],
};
export const REVISIONS = Object.keys(CLIENTS);

export class Desk {
  /** `desk.url` leads through a relay, so it stays the same when the broker restarts. */
  static async start(t, settings = "") {
    const desk = Object.assign(new Desk(), { t, folder: await makeFolder() });
    await writeFile(join(desk.folder, "valetkey.toml"), settings);
    t.after(() => desk.stopBroker().then(() => removeFolder(desk.folder)));
    await desk.startBroker();
    const relay = createServer((near) => desk.#relay(near)).listen(0, "127.0.0.1");
    t.after(() => relay.close());
    await once(relay, "listening");
    return Object.assign(desk, { url: `ws://127.0.0.1:${relay.address().port}` });
  }

  /** While `losesAnswersWith` is set, an answer that has that text ends its socket. */
  #relay(near) {
    if (!this.broker) return near.destroy();
    const far = connect(Number(this.broker.host.split(":")[1]), "127.0.0.1");
    for (const [one, other] of [[near, far], [far, near]]) one.on("error", () => {}).on("close", () => other.destroy());
    near.pipe(far);
    far.on("data", (data) => (this.losesAnswersWith && data.includes(this.losesAnswersWith) ? near.destroy() : near.write(data)));
  }

  async startBroker() {
    this.broker = await serve(this.folder, ["--dev", "--data-dir", "data", "--config", "valetkey.toml"]);
  }

  async stopBroker() {
    const { broker } = this;
    this.broker = undefined;
    await broker?.stop("SIGKILL");
  }

  /** Runs the command line with nothing on its input. */
  run(line) {
    const running = promisify(execFile)(BINARY, line.split(" "), { cwd: this.folder, env: { ...cleanEnvironment(), VALETKEY_URL: this.url } });
    running.child.stdin.end();
    return running;
  }

  async json(line) {
    return JSON.parse((await this.run(`${line} --json`)).stdout);
  }

  /** Makes `owner.key` and `agent.key`. */
  async grant(terms) {
    await this.run("key new owner.key");
    await this.run(`grant -k owner.key --new-key agent.key --application agent ${terms}`);
  }

  async balance() {
    return (await this.json("balance -k owner.key")).find(({ asset }) => asset === "usdc").amount;
  }

  agent(revision, keyFile = "agent.key") {
    return Model.start(this.t, revision, { command: BINARY, args: ["mcp", "-k", join(this.folder, keyFile), "--url", this.url] });
  }
}

/** What a model would do. Its client checks each result against the tool's output schema. */
export class Model {
  listChanges = 0;
  #faults = [];

  static async start(t, revision, program) {
    const [Client, Transport, options] = CLIENTS[revision];
    const model = new Model();
    const listChanged = { tools: { autoRefresh: false, debounceMs: 0, onChanged: () => model.listChanges++ } };
    model.client = new Client({ name: "test", version: "1" }, { ...options, listChanged });
    model.client.onerror = (error) => model.#faults.push(error);
    await model.client.connect(new Transport({ ...program, stderr: "ignore" }));
    t.after(() => model.client.close());
    await model.tools();
    return model;
  }

  async tools() {
    return (await this.client.listTools()).tools;
  }

  async #call(name, args) {
    const result = await this.client.callTool({ name, arguments: args });
    assert.deepEqual(this.#faults, []);
    return result;
  }

  async gets(name, args = {}) {
    const { isError, content, structuredContent } = await this.#call(name, args);
    assert.ok(!isError, content[0].text);
    assert.deepEqual(JSON.parse(content[0].text), structuredContent);
    return structuredContent;
  }

  /** Gives the error's sentences as `words`, beside its facts. */
  async fails(name, args = {}) {
    const { isError, content, structuredContent } = await this.#call(name, args);
    assert.deepEqual([isError, structuredContent, content.length], [true, undefined, 1], content[0].text);
    const [words, facts, ...more] = content[0].text.split("\n");
    assert.deepEqual(more, []);
    return { words, ...JSON.parse(facts) };
  }
}

export const order = (amount, reference) => ({ to: SHOP, amount, asset: "usdc", reference });
