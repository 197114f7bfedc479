// A NitroRPC connection on which every frame goes through the SDK's own parser.

import assert from "node:assert/strict";
import { EventEmitter, once } from "node:events";
import { parseAnyRPCResponse } from "@erc7824/nitrolite";
import WebSocket from "ws";

const ANSWER_LIMIT_MS = 30_000;

class Connection {
  #socket;
  #unread = [];
  #arrivals = new EventEmitter().setMaxListeners(0);

  constructor(socket) {
    this.#socket = socket;
    socket.on("message", (data) => {
      const text = data.toString();
      const [id, method, result] = JSON.parse(text).res;
      this.#unread.push({ id, method, result, text });
      this.#arrivals.emit("frame");
    });
  }

  /** Sends one of the SDK's messages, and gives its answer: `text` and `result` as sent, `params` as the SDK reads it. */
  async exchange(message) {
    const text = await message;
    const [id] = JSON.parse(text).req;
    this.#socket.send(text);
    return this.#take((frame) => frame.id === id);
  }

  /** The result of a request that must succeed, as the SDK reads it. */
  async call(message) {
    const answer = await this.exchange(message);
    assert.notEqual(answer.method, "error", answer.text);
    return answer.params;
  }

  /** The refusal of a request that must fail, as sent: the SDK drops the reason and the details. */
  async refusal(message) {
    const answer = await this.exchange(message);
    assert.equal(answer.method, "error", answer.text);
    return answer.result;
  }

  /** The oldest unread push of this name, as the SDK reads it. */
  async push(name) {
    return (await this.#take((frame) => frame.id === 0 && frame.method === name)).params;
  }

  /** Takes the oldest unread frame that fits, so that pushes (id 0) never pass for answers. */
  async #take(fits) {
    const signal = AbortSignal.timeout(ANSWER_LIMIT_MS);
    while (!this.#unread.some(fits)) await once(this.#arrivals, "frame", { signal });
    const [frame] = this.#unread.splice(this.#unread.findIndex(fits), 1);
    return { ...frame, params: parseAnyRPCResponse(frame.text).params };
  }
}

/** Opens a connection that lasts as long as the test `t`. */
export async function connect(t, broker) {
  const socket = new WebSocket(`ws://${broker.host}/ws`);
  const connection = new Connection(socket);
  t.after(() => socket.terminate());
  await once(socket, "open");
  return connection;
}
