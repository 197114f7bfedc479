// A load balancer that loses, delays, holds back and repeats payments and their answers.
//
// It never repeats a request whose refusal it has passed on. No client could know of that copy; see docs/reference/security.md.

import { EventEmitter, once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import WebSocket, { WebSocketServer } from "ws";

import { seeded } from "../helpers/random.mjs";

const PAYMENTS = ["transfer", "create_hold"];
const FAULTS = ["lose request", "lose answer", "delay request", "delay answer", "repeat request", "repeat answer", "hold back", "hold back", "hold back", "hold back"];
const PERCENT_OF_FAULTS = 30;

/** `brokers` are `HOST:PORT`. A copy comes up to `lateMs` late. */
export async function startRelay(t, seed, brokers, lateMs) {
  const server = new WebSocketServer({ host: "127.0.0.1", port: 0 });
  t.after(() => server.close());
  await once(server, "listening");
  const [balancer, tries, copies] = [seeded(`${seed} balancer`), new Map(), []];
  /** The references of the requests that are held back, and of those that were refused meanwhile. */
  const [held, refusedWhileHeld] = [new Set(), new Set()];
  const lifts = new EventEmitter().setMaxListeners(0);
  const relay = {
    url: `ws://127.0.0.1:${server.address().port}/rpc`,
    /** How many payments were refused while a copy was held back, and were made after all. */
    paidAfterRefusal: 0,
    /** Tell it when the broker stops refusing. That is the worst moment for a copy to arrive, so most wait for it. */
    noteLifted: () => lifts.emit("lifted"),
    /** Waits until every copy has been delivered. */
    drain: () => Promise.all(copies),
  };

  async function deliverLate(text, random) {
    const { reference } = JSON.parse(text).params;
    await (random.chance(70) ? Promise.race([once(lifts, "lifted"), sleep(lateMs)]) : sleep(random.index(lateMs)));
    const headers = { "Content-Type": "application/json" };
    const { result } = await (await fetch(`http://${random.pick(brokers)}/rpc`, { method: "POST", headers, body: text })).json();
    held.delete(reference);
    if (result && refusedWhileHeld.delete(reference)) relay.paidAfterRefusal++;
  }

  server.on("connection", (near) => {
    const far = new WebSocket(`ws://${balancer.pick(brokers)}/rpc`);
    const [opened, waiting] = [new Promise((resolve) => far.once("open", resolve)), new Map()];
    for (const [one, other] of [[near, far], [far, near]]) one.on("error", () => {}).on("close", () => other.terminate());

    near.on("message", async (data) => {
      const [text, { id, method, params }] = [String(data), JSON.parse(data)];
      await opened;
      if (!PAYMENTS.includes(method)) return far.send(text);
      // Each try has choices of its own, so that a seed means the same however the bots interleave.
      tries.set(params.reference, (tries.get(params.reference) ?? 0) + 1);
      const random = seeded(`${seed} ${params.reference} ${tries.get(params.reference)}`);
      const fault = random.chance(PERCENT_OF_FAULTS) ? random.pick(FAULTS) : "none";
      waiting.set(id, { text, reference: params.reference, fault, random });
      if (fault === "hold back") {
        held.add(params.reference);
        copies.push(deliverLate(text, random));
      }
      if (fault === "hold back" || fault === "lose request") return near.terminate();
      if (fault === "delay request") await sleep(random.index(300));
      far.send(text);
    });

    far.on("message", async (data) => {
      const [answer, { id, result }] = [String(data), JSON.parse(data)];
      const { text, reference, fault, random } = waiting.get(id) ?? {};
      if (fault === "lose answer" || (fault === "repeat request" && result)) copies.push(deliverLate(text, random));
      if (fault === "lose answer") return near.terminate();
      if (fault === "delay answer") await sleep(random.index(300));
      if (!result && held.has(reference)) refusedWhileHeld.add(reference);
      near.send(answer);
      if (fault === "repeat answer") setTimeout(() => near.send(answer), random.index(100));
    });
  });
  return relay;
}
