// A client for zserver's feed, for browsers and Node. docs/clients.md describes it, docs/feed.md the messages.

const BINARY_VERSION = 1;
const HEADER_BYTES = 48;
const [VALID, REWARD_ON, HAS_VALUES] = [1, 2, 4];

const STALE_MS = 500;
// The server sends a status every second, so a longer silence is a dead link that never closed.
const SILENCE_MS = 4000;
const [FIRST_RETRY_MS, LAST_RETRY_MS] = [250, 2000];

/** The reward while no fresh frame vouches for one. */
export const NEUTRAL = Object.freeze({ on: false, level: 0, reason: "stale" });

/** A binary frame in the shape of a JSON one. `reasons` is the list that `hello` carries. */
export function decodeFrame(buffer, reasons = []) {
  const view = new DataView(buffer);
  if (view.getUint8(0) !== BINARY_VERSION) {
    throw new Error(
      `Binary frames of version ${view.getUint8(0)} need a newer zserver.js, or JSON encoding.`,
    );
  }
  const flags = view.getUint8(1);
  const n = view.getUint32(4, true);
  const [level, inside, mean_abs_z, threshold, points, latency_s] = Array.from(
    new Float32Array(buffer, 24, 6),
    (number) => (Number.isNaN(number) ? null : number),
  );
  const reason = reasons.find(({ code }) => code === view.getUint16(2, true))?.name ?? null;
  return {
    type: "frame",
    sample: Number(view.getBigUint64(8, true)),
    t: view.getFloat64(16, true),
    latency_s,
    valid: Boolean(flags & VALID),
    z: new Float32Array(buffer, HEADER_BYTES, n),
    ...(flags & HAS_VALUES ? { value: new Float32Array(buffer, HEADER_BYTES + 4 * n, n) } : {}),
    reward: { on: Boolean(flags & REWARD_ON), level, reason, inside, mean_abs_z, threshold, points },
  };
}

function decodeText(text) {
  const message = JSON.parse(text);
  // In arithmetic null is 0, which would pass for a perfect score. NaN fails every comparison.
  for (const name of message.type === "frame" ? ["z", "value"] : []) {
    if (message[name]) message[name] = Float32Array.from(message[name], (score) => score ?? NaN);
  }
  return message;
}

function feedAddress(url, query) {
  const address = new URL(url, globalThis.location?.href);
  address.protocol = address.protocol.replace("http", "ws");
  address.hash = "";
  if (address.pathname === "/") address.pathname = "/v1/feed";
  for (const [name, value] of Object.entries(query)) if (value) address.searchParams.set(name, value);
  return address.href;
}

/** Connects at once, and again whenever the link is lost, until close(). */
export class Feed {
  /** @type {any} The latest `hello`, or null while disconnected. */
  hello = null;
  /** @type {any} The latest `status`, likewise. */
  status = null;
  /** The score ids that each frame's `z` follows. */
  ids = [];

  #address;
  /** @type {WebSocket | null} */
  #socket = null;
  #listeners = new Map();
  /** @type {object | null} */
  #subscription = null;
  #rewardLifeMs = STALE_MS;
  #reward = NEUTRAL;
  #freshUntilMs = 0;
  #retryMs = FIRST_RETRY_MS;
  #linkTimer;
  #staleTimer;

  /**
   * `url` is the server's address or the feed's. `view: "display"` gives up all but feedback.
   * @param {string} url
   * @param {{token?: string | null, view?: string}} options
   */
  constructor(url = "http://127.0.0.1:8765", { token, view } = {}) {
    this.#address = feedAddress(url, { token, view });
    this.#connect();
  }

  get connected() {
    return this.#socket?.readyState === WebSocket.OPEN;
  }

  /** The newest frame's reward, or NEUTRAL if frames have stopped. Safe to read in a drawing loop. */
  get reward() {
    // The clock is asked too, since a hidden tab's timers run late.
    return performance.now() < this.#freshUntilMs ? this.#reward : NEUTRAL;
  }

  /** Listens for a message type, or for "open", "close" or "stale". Returns a function that stops listening. */
  on(type, listener) {
    if (!this.#listeners.has(type)) this.#listeners.set(type, new Set());
    this.#listeners.get(type).add(listener);
    return () => this.#listeners.get(type).delete(listener);
  }

  /** Takes the fields of a `subscribe` message, and repeats it after each reconnection. */
  subscribe(options = {}) {
    this.#subscription = { ...options, type: "subscribe" };
    this.send(this.#subscription);
  }

  /** Sends a message if there is a connection, and says whether there was. */
  send(message) {
    if (this.connected) this.#socket?.send(JSON.stringify(message));
    return this.connected;
  }

  close() {
    clearTimeout(this.#linkTimer);
    clearTimeout(this.#staleTimer);
    const socket = this.#socket;
    this.#socket = this.hello = this.status = null;
    this.#reward = NEUTRAL;
    if (!socket) return;
    socket.onopen = socket.onmessage = socket.onclose = socket.onerror = null;
    socket.close();
  }

  #connect() {
    const socket = (this.#socket = new WebSocket(this.#address));
    socket.binaryType = "arraybuffer";
    socket.onopen = () => {
      if (this.#subscription) this.send(this.#subscription);
      this.#emit({ type: "open" });
    };
    socket.onmessage = ({ data }) => this.#receive(data);
    socket.onclose = socket.onerror = () => this.#lose();
    this.#watchLink();
  }

  #watchLink() {
    clearTimeout(this.#linkTimer);
    this.#linkTimer = setTimeout(() => this.#lose(), SILENCE_MS);
  }

  #lose() {
    const wasFresh = this.#reward !== NEUTRAL;
    this.close();
    this.#linkTimer = setTimeout(() => this.#connect(), this.#retryMs);
    this.#retryMs = Math.min(2 * this.#retryMs, LAST_RETRY_MS);
    if (wasFresh) this.#emit({ type: "stale" });
    this.#emit({ type: "close" });
  }

  #receive(data) {
    this.#watchLink();
    let message;
    try {
      message = typeof data === "string" ? decodeText(data) : decodeFrame(data, this.hello?.reasons);
    } catch (error) {
      message = {
        type: "error",
        message: `A message could not be read. ${/** @type {Error} */ (error).message}`,
      };
    }
    if (message.type === "hello") this.#greet(message);
    else if (message.type === "status") this.status = message;
    else if (message.type === "subscribed") this.#adopt(message);
    else if (message.type === "frame") this.#keepFresh(message.reward);
    this.#emit(message);
  }

  #greet(hello) {
    // A subscription that was refused for a missing channel may now be met.
    const changed = this.hello && String(this.hello.channels) !== String(hello.channels);
    if (changed && this.#subscription) this.send(this.#subscription);
    [this.hello, this.#retryMs] = [hello, FIRST_RETRY_MS];
  }

  #adopt({ ids, rate = Infinity }) {
    this.ids = ids;
    this.#rewardLifeMs = Math.max(STALE_MS, 1500 / rate);
  }

  #keepFresh(reward) {
    this.#reward = reward;
    this.#freshUntilMs = performance.now() + this.#rewardLifeMs;
    clearTimeout(this.#staleTimer);
    this.#staleTimer = setTimeout(() => {
      this.#reward = NEUTRAL;
      this.#emit({ type: "stale" });
    }, this.#rewardLifeMs);
  }

  #emit(message) {
    const listeners = [...(this.#listeners.get(message.type) ?? [])];
    // A refused subscription would otherwise show only as a reward that never comes.
    if (message.type === "error" && !listeners.length) console.warn(`zserver: ${message.message}`);
    for (const listener of listeners) listener(message);
  }
}
