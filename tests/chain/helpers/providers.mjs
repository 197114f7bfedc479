// Manners of the nodes that operators really have, by their documented limits.

import { toHex } from "viem";

import { MANNERS } from "./relay.mjs";

/** What Infura charges. */
const CREDITS = { eth_getLogs: 255, eth_getBlockReceipts: 1000, eth_estimateGas: 300, eth_chainId: 5 };

export const creditsOf = ({ method }) => CREDITS[method] ?? 80;

export const PROVIDERS = {
  /** Infura's rate, with Alchemy's range. It counts its `refusals`. */
  freePlan({ creditsPerSecond = 500, blocks = 10 } = {}) {
    let fullAt = 0;
    function manner(call, pass) {
      const after = Math.max(fullAt, Date.now()) + (1000 * creditsOf(call)) / creditsPerSecond;
      if (after > Date.now() + 1000) {
        manner.refusals++;
        return { status: 429, error: { code: -32005, message: "Too Many Requests" } };
      }
      fullAt = after;
      return MANNERS.limitedTo(blocks)(call, pass);
    }
    return Object.assign(manner, { refusals: 0 });
  },

  /** On Base, geth keeps 128 blocks, and the final one lies about 600 back. `lags` has the depth of each tag. */
  prunedGeth({ kept = 128, lags = { finalized: 600, safe: 60 } } = {}) {
    return async (call, pass) => {
      const lag = call.method === "eth_getBlockByNumber" ? lags[call.params[0]] : undefined;
      if (lag === undefined) return MANNERS.pruned(kept)(call, pass);
      const { result: head } = await pass({ method: "eth_blockNumber", params: [] });
      return pass({ ...call, params: [toHex(Math.max(head - lag, 0)), false] });
    };
  },

  /** Its consensus client stopped at `head`, some time ago. */
  stalled(head, ageSecs = 3 * 86_400) {
    return async (call, pass) => {
      const answer = await MANNERS.stuckAt(head)(call, pass);
      const { result } = answer;
      return result?.timestamp ? { result: { ...result, timestamp: toHex(result.timestamp - ageSecs) } } : answer;
    };
  },

  /** Two nodes take turns, and one has got no further than `head`. */
  balancer(head) {
    let turn = 0;
    return (call, pass) => (turn++ % 2 === 0 ? MANNERS.stuckAt(head) : MANNERS.honest)(call, pass);
  },
};
