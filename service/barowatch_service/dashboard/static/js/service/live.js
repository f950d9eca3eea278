// The live stream, kept open for as long as it is wanted.

import { address, token } from "./api.js";

const SILENCE_MS = 3500; // the service sends its status every second
const RETRY_MS = 1000;

/**
 * `onOpen` is called after every connection: that is when to ask for what was missed.
 * Returns the function that ends it.
 * @param {Record<string, string>} query
 * @param {{onOpen(): unknown, onMessage(message: LiveMessage): void, onLost?(): void}} listener
 */
export function follow(query, listener) {
  const url = address("v1/live", { ...query, topics: `${query.topics},status` });
  url.protocol = url.protocol.replace("http", "ws");
  /** @type {WebSocket} */
  let socket;
  let timer = 0;

  function connect() {
    // A browser cannot set a WebSocket's headers, and a token in a URL would end up in logs.
    socket = new WebSocket(url, token.get() ? ["barowatch", `bearer.${token.get()}`] : []);
    socket.onopen = listener.onOpen;
    socket.onclose = reconnect;
    socket.onmessage = (event) => {
      expectMore();
      listener.onMessage(JSON.parse(event.data));
    };
    expectMore();
  }

  function expectMore() {
    clearTimeout(timer);
    timer = setTimeout(reconnect, SILENCE_MS);
  }

  function reconnect() {
    end();
    listener.onLost?.();
    timer = setTimeout(connect, RETRY_MS);
  }

  function end() {
    clearTimeout(timer);
    const ended = socket;
    ended.onclose = ended.onmessage = null;
    ended.onopen = () => ended.close(); // closing it sooner would be logged as a failure
    if (ended.readyState === WebSocket.OPEN) ended.close();
  }

  connect();
  return end;
}
