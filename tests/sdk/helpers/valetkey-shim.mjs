// `valetkey` for the examples in the docs: the real binary, except that the commands which never end are stopped.

import { spawn, spawnSync } from "node:child_process";

import { BINARY, serve } from "../../helpers/broker.mjs";

/** Long enough for a second look at the wallet, which sees a refusal that was still being counted at the first. */
const WATCH_MS = 3000;

const words = process.argv.slice(2);
if (words[0] === "serve" && !words.includes("--help")) {
  const broker = await serve(process.cwd(), words.slice(1), process.env);
  await broker.stop();
} else if (words[0] === "alerts") {
  const alerts = spawn(BINARY, words, { stdio: ["ignore", "pipe", "pipe"] });
  // Its first remark comes before any alert, so the output keeps that order.
  alerts.stderr.once("data", () => {
    setImmediate(() => alerts.stdout.pipe(process.stdout));
    setTimeout(() => alerts.kill(), WATCH_MS).unref();
  });
  alerts.stderr.pipe(process.stderr);
  alerts.on("exit", (status) => (process.exitCode = alerts.killed ? 0 : (status ?? 1)));
} else {
  process.exitCode = spawnSync(BINARY, words, { stdio: "inherit" }).status ?? 1;
}
