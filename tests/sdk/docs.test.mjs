// Holds README.md and the manual to the product. Each page gets a fresh `valetkey serve --dev`, which stands in for ports
// 8000 and 8001. An empty database stands in for every postgres:// URL, and a local listener for https://hooks.example.com.
//
// js       A page's blocks run as one module, which must print the text of each `// → text` comment.
// sh       Runs under `bash -euo pipefail`. `serve` must become healthy, and curl must get no error.
// console  Each line after `$` runs, and must print the lines below it. `…` stands for any text.
// toml     A broker must start with it. A first line of `# NAME.toml` saves it for later blocks.
// json     Must parse.
// text     Is not checked, and nor is a block after `<!-- run elsewhere: WHERE -->`.
//
// In a shell, `alerts` is stopped after its second look.

import assert from "node:assert/strict";
import { existsSync, readFileSync, readdirSync } from "node:fs";
import { dirname, join } from "node:path";
import { test } from "node:test";

import { REPOSITORY } from "../helpers/broker.mjs";
import { Examples } from "./helpers/examples.mjs";
import { anchors, codeBlocks, relativeLinks } from "../helpers/markdown.mjs";

const read = (path) => readFileSync(join(REPOSITORY, path), "utf8");
const docs = ["", "guides", "reference", "internals"]
  .flatMap((folder) => readdirSync(join(REPOSITORY, "docs", folder)).map((name) => join(folder, name)))
  .filter((name) => name.endsWith(".md"));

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

test("docs/README.md links to every page", () => {
  const links = relativeLinks(read("docs/README.md"));
  assert.deepEqual(docs.filter((name) => name !== "README.md" && !links.includes(name)), []);
});
