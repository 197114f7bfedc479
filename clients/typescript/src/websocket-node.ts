// Node 20 has no WebSocket of its own.

import WebSocket from "ws";

import type { Socket } from "./websocket-browser.js";

export function openSocket(url: string, token?: string): Socket {
  const socket = new WebSocket(url, { perMessageDeflate: false, headers: token ? { authorization: `Bearer ${token}` } : {} });
  const drop = () => {
    socket.terminate();
  };
  return Object.assign(socket, { drop }) as unknown as Socket;
}
