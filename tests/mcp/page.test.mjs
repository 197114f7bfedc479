// docs/guides/agent.md, followed with each official client. tests/package runs this on installed binaries.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { test } from "node:test";

import { BINARY, REPOSITORY } from "../helpers/broker.mjs";
import { codeBlocks } from "../helpers/markdown.mjs";
import { Desk, Model, REVISIONS, SHOP, order } from "./helpers.mjs";

const blocks = codeBlocks(readFileSync(join(REPOSITORY, "docs/guides/agent.md"), "utf8"));
const first = (language) => blocks.find((block) => block.language === language).code;

async function followPage(t, revision) {
  const desk = await Desk.start(t);
  for (const line of first("sh").trim().split("\n")) await desk.run(line.replace("valetkey ", ""));
  const { mcpServers } = JSON.parse(first("json").replace("/path/to", desk.folder).replace("ws://127.0.0.1:8000", desk.url));
  return { desk, model: await Model.start(t, revision, { ...mcpServers.valetkey, env: { PATH: dirname(BINARY) } }) };
}

for (const revision of REVISIONS) {
  test(`a client of ${revision} pays once, is refused, and is approved, across restarts of the broker`, async (t) => {
    const { desk, model } = await followPage(t, revision);
    const restart = () => desk.stopBroker().then(() => desk.startBroker());

    const paid = await model.gets("pay", order("2.50", "order-1"));
    assert.deepEqual(paid, { ...paid, to: SHOP, amount: "2.5", asset: "usdc", reference: "order-1", made_before: false });
    await restart();
    assert.deepEqual(await model.gets("pay", order("2.5", "order-1")), { ...paid, made_before: true });

    const { words, ...facts } = await model.fails("pay", order("40", "rent"));
    assert.equal(`${words}\n${JSON.stringify(facts)}\n`, first("text"));
    const request = { ...order("40", "rent"), note: "The rent is due" };
    const asked = await model.gets("request_approval", request);
    assert.deepEqual([asked.status, await desk.balance()], ["pending", "997.5"]);
    await restart();
    await desk.run(`approve -k owner.key ${asked.id}`);
    assert.deepEqual(await model.gets("request_approval", request), { ...asked, status: "approved" });
    assert.equal((await model.gets("pay", order("40", "rent"))).made_before, true);

    const { payments } = await model.gets("list_payments");
    assert.deepEqual(payments.map(({ kind, change, reference }) => [kind, change, reference]), [["approved_payment", "-40", "rent"], ["payment", "-2.5", "order-1"]]);
    assert.equal(await desk.balance(), "957.5");
  });
}
