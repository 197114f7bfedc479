// `valetkey` for the examples in the docs: the real binary, except that `serve` is stopped once it is healthy.

import { spawnSync } from "node:child_process";

import { BINARY, serve } from "./broker.mjs";

const words = process.argv.slice(2);
if (words[0] === "serve" && !words.includes("--help")) {
  const broker = await serve(process.cwd(), words.slice(1), process.env);
  await broker.stop();
} else {
  process.exitCode = spawnSync(BINARY, words, { stdio: "inherit" }).status ?? 1;
}
