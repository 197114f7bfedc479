import { createHash } from "node:crypto";

/** The same seed gives the same choices. */
export function seeded(seed) {
  let drawn = 0;
  const below = (bound) => BigInt(`0x${createHash("sha256").update(`${seed}:${drawn++}`).digest("hex")}`) % BigInt(bound);
  const index = (bound) => Number(below(bound));
  return { below, index, pick: (choices) => choices[index(choices.length)], chance: (percent) => index(100) < percent };
}
