import { setTimeout as sleep } from "node:timers/promises";

const PATIENCE_MS = 40_000;

/** Tries `check` until it no longer throws, and gives what it does. */
export async function eventually(check) {
  for (const deadline = Date.now() + PATIENCE_MS; ; await sleep(25)) {
    try {
      return await check();
    } catch (error) {
      if (Date.now() > deadline) throw error;
    }
  }
}
