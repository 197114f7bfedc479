export interface Socket extends Pick<WebSocket, "send" | "onopen" | "onmessage" | "onclose" | "onerror"> {
  /** Closes it without waiting for the other side, as far as that can be done. */
  drop(): void;
}

export function openSocket(url: string): Socket {
  const socket = new WebSocket(url);
  const drop = () => {
    socket.close();
  };
  return Object.assign(socket, { drop });
}
