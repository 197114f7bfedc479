// Holds README.md and docs/*.md to the product. docs/architecture.md has the rules for examples.

import assert from "node:assert/strict";
import { existsSync, readFileSync, readdirSync } from "node:fs";
import { dirname, join } from "node:path";
import { test } from "node:test";

import { REPOSITORY } from "../helpers/broker.mjs";
import { Examples } from "./helpers/examples.mjs";
import { anchors, codeBlocks, relativeLinks, tableRows } from "../helpers/markdown.mjs";

const read = (path) => readFileSync(join(REPOSITORY, path), "utf8");
const docs = readdirSync(join(REPOSITORY, "docs")).filter((name) => name.endsWith(".md"));

const CHECKS = {
  sh: (examples, code) => examples.runShell(code),
  console: (examples, code) => examples.runSession(code),
  toml: (examples, code) => examples.loadConfig(code),
  json: (_, code) => JSON.parse(code),
};

for (const page of ["README.md", ...docs.map((name) => `docs/${name}`)]) {
  test(`${page}: the examples work`, async (t) => {
    const blocks = codeBlocks(read(page)).filter(({ language, elsewhere }) => language !== "text" && !elsewhere);
    const examples = await Examples.start(t, blocks);
    for (const { language, code, line } of blocks.filter((block) => block.language !== "js")) {
      await t.test(`${language} at line ${line}`, async () => {
        assert.ok(language in CHECKS, `nothing runs a "${language}" block; say where it is run`);
        await CHECKS[language](examples, code);
      });
    }
    const scripts = blocks.filter((block) => block.language === "js").map((block) => block.code);
    if (scripts.length > 0) await t.test("js, as one module", () => examples.runModule(scripts.join("\n")));
  });

  test(`${page}: the links resolve`, () => {
    for (const link of relativeLinks(read(page))) {
      const [path, anchor] = link.split("#");
      const target = path ? join(dirname(page), path) : page;
      assert.ok(existsSync(join(REPOSITORY, target)), `${link} names no file`);
      if (anchor) assert.ok(anchors(read(target)).includes(anchor), `${link} names no heading`);
    }
  });
}

/** Each match of `pattern` in `source` must open a table row of `page`, with one cell for each group. */
function assertListed(page, source, pattern, toCells = (groups) => groups) {
  const wanted = [...source.matchAll(pattern)].map((match) => toCells(match.slice(1)));
  assert.ok(wanted.length > 0, `${pattern} finds nothing in the source`);
  const rows = tableRows(read(page));
  const missing = wanted.filter((cells) => !rows.some((row) => cells.every((cell, column) => row[column] === cell)));
  assert.deepEqual(missing, [], `${page} lacks these rows`);
}

test("docs/api.md lists every reason with its code", () => {
  const source = read("crates/protocol/src/refusal.rs");
  assertListed("docs/api.md", source, /^\s+\w+ = (-?\d+),\s+"(\w+)",/gm, ([code, reason]) => [reason, code]);
});

test("docs/configuration.md lists every limit", () => {
  assertListed("docs/configuration.md", read("crates/protocol/src/wire/bounds.rs"), /^\s+pub (\w+):/gm);
});

test("README.md links to every page", () => {
  const links = relativeLinks(read("README.md"));
  assert.deepEqual(docs.filter((name) => !links.includes(`docs/${name}`)), []);
});
