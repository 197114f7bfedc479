// Stands between a broker and its node, and behaves as badly as a test tells it to.

import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { json } from "node:stream/consumers";
import { toHex } from "viem";

import { post } from "./chain.mjs";

const isNumber = (block) => typeof block === "string" && block.startsWith("0x");

/** A manner takes a call and the honest way to answer one, and gives `{result}` or `{error, status?, headers?}`. To throw is to hang up. */
export const MANNERS = {
  honest: (call, pass) => pass(call),
  away: () => Promise.reject(new Error("away")),
  silent: () => new Promise(() => {}),
  overloaded: () => ({ status: 429, error: { code: 429, message: "too many requests" } }),
  withoutLogs: (call, pass) => (call.method === "eth_getLogs" ? { result: [] } : pass(call)),

  editingLogs: (edit) => async (call, pass) => {
    const answer = await pass(call);
    return call.method === "eth_getLogs" && answer.result ? { result: edit(answer.result) } : answer;
  },

  limitedTo: (blocks) => (call, pass) => {
    const isWide = call.method === "eth_getLogs" && call.params[0].toBlock - call.params[0].fromBlock >= blocks;
    return isWide ? { status: 400, error: { code: -32600, message: "the range is too wide" } } : pass(call);
  },

  /** It has state only for the last `blocks`. */
  pruned: (blocks) => async (call, pass) => {
    const { result: head } = await pass({ method: "eth_blockNumber", params: [] });
    const isOld = call.method === "eth_call" && isNumber(call.params[1]) && head - call.params[1] >= blocks;
    return isOld ? { error: { code: -32000, message: "missing trie node" } } : pass(call);
  },

  /** It knows of no block after `head`, and cuts a range of logs there without a word. */
  stuckAt: (head) => async ({ method, params }, pass) => {
    if (method === "eth_getBlockByNumber") {
      const answer = await pass({ method, params });
      if (!answer.result || Number(answer.result.number) <= head) return answer;
      return isNumber(params[0]) ? { result: null } : pass({ method, params: [toHex(Math.max(head - 2, 0)), false] });
    }
    if (method === "eth_getLogs") return MANNERS.editingLogs((logs) => logs.filter((log) => log.blockNumber <= head))({ method, params }, pass);
    return method === "eth_call" && params[1] > head ? { error: { code: -32000, message: "header not found" } } : pass({ method, params });
  },
};

/** Its URL holds an API key, as a provider's does. */
export async function startRelay(t, chain) {
  const pass = ({ method, params }) =>
    post(chain.url, method, params).then((result) => ({ result }), ({ code, message, data }) => ({ error: { code, message, data } }));
  const relay = { manner: MANNERS.honest, apiKey: randomUUID(), calls: [] };
  const server = createServer(async (request, response) => {
    try {
      const call = await json(request);
      relay.calls.push(call);
      const { status = 200, headers, ...answer } = await relay.manner(call, pass);
      response.writeHead(status, headers).end(JSON.stringify({ jsonrpc: "2.0", id: call.id, ...answer }));
    } catch {
      response.destroy();
    }
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  t.after(() => server.close().closeAllConnections());
  return Object.assign(relay, { url: `http://127.0.0.1:${server.address().port}/v2/${relay.apiKey}` });
}
