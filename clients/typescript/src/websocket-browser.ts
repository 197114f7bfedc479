export interface Socket extends Pick<WebSocket, "send" | "onopen" | "onmessage" | "onclose" | "onerror"> {
  /** Closes it without waiting for the other side, as far as that can be done. */
  drop(): void;
}

/** A browser names itself. */
export const HEADERS: Record<string, string> = {};

/** A browser goes through its proxy by itself. */
export function noteOnProxy(): string {
  return "";
}

export function openSocket(url: string, token?: string): Socket {
  if (token) throw new TypeError("a browser cannot open a socket with a token; give connect the option login");
  const socket = new WebSocket(url);
  const drop = () => {
    socket.close();
  };
  return Object.assign(socket, { drop });
}
