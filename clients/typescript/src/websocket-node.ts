// Node 20 has no WebSocket of its own.

import * as ws from "ws";

import type { Socket } from "./websocket-browser.js";

/** Some firewalls refuse a request that names no program, or names Node's. */
export const HEADERS: Record<string, string> = { "User-Agent": "valetkey/0.1.0" };

export function openSocket(url: string, token?: string): Socket {
  const headers = token ? { ...HEADERS, Authorization: `Bearer ${token}` } : HEADERS;
  // With a mask of zeros, ws masks nothing.
  const generateMask = canMask() ? undefined : (mask: Buffer) => void mask.fill(0);
  const socket = new ws.default(url, { perMessageDeflate: false, headers, generateMask });
  const drop = () => {
    socket.terminate();
  };
  return Object.assign(socket, { drop }) as unknown as Socket;
}

/** Some bundlers, such as that of Next.js, put an empty module in place of ws's optional native helper. */
function canMask(): boolean {
  const { Sender } = ws as unknown as { Sender?: { frame(data: Buffer, options: object): unknown } };
  try {
    Sender?.frame(Buffer.alloc(256), { fin: true, mask: true, opcode: 2 });
    return true;
  } catch {
    return false;
  }
}

/** For a failure to connect. */
export function noteOnProxy(): string {
  const name = ["HTTPS_PROXY", "https_proxy", "HTTP_PROXY", "http_proxy"].find((it) => process.env[it]);
  return name ? `; ${name} is set, but this client does not go through a proxy` : "";
}
