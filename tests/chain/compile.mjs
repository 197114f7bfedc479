// Writes the bytecode that the broker is built with. Run it after changing a contract.

import { writeFileSync } from "node:fs";
import { join } from "node:path";

import { CONTRACTS, SHIPPED, compileShipped } from "./helpers/solidity.mjs";

for (const name of Object.keys(SHIPPED)) writeFileSync(join(CONTRACTS, `${name}.hex`), `${compileShipped(name).bytecode}\n`);
