// One peer connection to the relay, from its offer to its end.

import { localNow } from "./clock.js";
import { KINDS, PASSING_CLOSE_CODES, SLOTS } from "./protocol.js";
import { codecsFor } from "./support.js";

/** @import { FromRelay, Kind, ToRelay } from "./protocol.js" */
/** @typedef {{reason: string, mayClear: boolean}} Ending */
/** @typedef {{name: string, key: string, encrypted: boolean, pass: string | null, since: number | null}} Join */

const PING_MILLIS = 1000;
/** Counted and not timed, so that a page that was suspended does not blame the network. */
const MAX_UNANSWERED_PINGS = 4;
/** Long enough to fall back to TCP. */
const CONNECT_MILLIS = 10_000;
/** Closing at once would discard the `leave`. */
const FAREWELL_MILLIS = 250;

const UNREACHABLE = "The relay can’t be reached. Check your network, and try again.";
const BLOCKED =
  "The relay answered, but no media gets through to it. A firewall may be in the way: try another network.";
const LOST = "The connection to the relay was lost. Check your network, and join again.";

export class Connection {
  /** This page's id in the room, and its name as the others get it, once the relay has answered. */
  participant = 0;
  name = "";
  /** @type {Map<Kind, RTCRtpSender>} */
  senders = new Map();

  #peer = new RTCPeerConnection({ bundlePolicy: "max-bundle" });
  /** @type {RTCRtpTransceiver[]} */
  #slots = [];
  #channel;
  #offer;
  #life = new AbortController();
  #unanswered = 0;
  #lastStream = 0;

  /**
   * Prepares the offer, and sends nothing yet.
   * @param {import("./support.js").Support} support
   * @param {import("./encryption.js").Encryption | null} encryption
   */
  constructor({ playsAv1, codesAv1 }, encryption) {
    for (const kind of playsAv1 ? KINDS : KINDS.slice(0, 1)) {
      const isSound = kind === "audio";
      const direction = isSound || codesAv1 ? "sendonly" : "inactive";
      const { sender } = this.#addSection(isSound ? "audio" : "video", { direction });
      encryption?.attach(sender, { seals: kind });
      if (direction === "sendonly") this.senders.set(kind, sender);
    }
    /** @type {("audio" | "video")[]} */
    const pair = playsAv1 ? ["audio", "video"] : ["audio"];
    for (const media of Array(SLOTS).fill(pair).flat()) {
      const slot = this.#addSection(media, { direction: "recvonly" });
      encryption?.attach(slot.receiver, { opens: media });
      this.#slots.push(slot);
    }
    this.#channel = this.#peer.createDataChannel("control");
    this.#offer = this.#peer.createOffer();
  }

  /** Aborted when the connection ends. */
  get signal() {
    return this.#life.signal;
  }

  get soundSlots() {
    return this.#slots.filter(({ receiver }) => receiver.track.kind === "audio");
  }

  /** @param {string | undefined} mid */
  trackOf(mid) {
    return this.#slots.find((slot) => slot.mid === mid)?.receiver.track ?? null;
  }

  newStreamId() {
    this.#lastStream = (this.#lastStream % 0xffff) + 1;
    return this.#lastStream;
  }

  /**
   * Joins, and passes on the relay's messages until the connection ends.
   * @param {import("./link.js").Link} link
   * @param {Join} join
   * @param {(message: FromRelay) => void} onMessage
   * @returns {Promise<Ending>}
   */
  run(link, join, onMessage) {
    const { signal } = this;
    const deadline = setTimeout(() => this.#end(this.participant ? BLOCKED : UNREACHABLE, true), CONNECT_MILLIS);
    const receive = (/** @type {FromRelay} */ message) => {
      if (message.type === "welcome") {
        clearTimeout(deadline);
        this.#keepPinging();
      }
      if (message.type === "pong") this.#unanswered = 0;
      if (message.type === "closed") this.#end(message.reason, PASSING_CLOSE_CODES.includes(message.code));
      else onMessage(message);
    };
    this.#channel.addEventListener("message", ({ data }) => receive(JSON.parse(data)), { signal });
    this.#channel.addEventListener("close", () => this.#end(LOST, true));
    this.#peer.addEventListener("connectionstatechange", () => {
      if (this.#peer.connectionState === "failed") this.#end(LOST, true);
    });
    this.#negotiate(link, join).catch((error) => {
      this.#end(`This browser could not set up the call (${error.message}). Try a recent Chrome or Firefox.`, false);
    });
    return new Promise((resolve) => signal.addEventListener("abort", () => resolve(signal.reason)));
  }

  /** @param {ToRelay} message */
  send(message) {
    if (!this.signal.aborted && this.#channel.readyState === "open") this.#channel.send(JSON.stringify(message));
  }

  leave() {
    this.send({ type: "leave" });
    this.#life.abort({ reason: "", mayClear: false });
    setTimeout(() => this.#peer.close(), FAREWELL_MILLIS);
  }

  /**
   * @param {"audio" | "video"} media
   * @param {RTCRtpTransceiverInit} init
   */
  #addSection(media, init) {
    const transceiver = this.#peer.addTransceiver(media, init);
    transceiver.setCodecPreferences(codecsFor(media));
    return transceiver;
  }

  /**
   * @param {import("./link.js").Link} link
   * @param {Join} join
   */
  async #negotiate({ room, token }, join) {
    const offer = await this.#offer;
    const [reply] = await Promise.all([
      post(`join/${encodeURIComponent(room)}`, token, { sdp: offer.sdp, ...join }, this.signal),
      this.#peer.setLocalDescription(offer),
    ]);
    if (!reply) return this.#end(UNREACHABLE, true);
    if (reply.status !== 201) return this.#end(reply.text, reply.status >= 500 || reply.status === 429);
    const { sdp, participant, name } = JSON.parse(reply.text);
    this.participant = participant;
    this.name = name;
    await this.#peer.setRemoteDescription({ type: "answer", sdp });
  }

  #keepPinging() {
    const ping = () => {
      if (this.#unanswered++ === MAX_UNANSWERED_PINGS) this.#end(LOST, true);
      else this.send({ type: "ping", sent: localNow() });
    };
    const timer = setInterval(ping, PING_MILLIS);
    this.signal.addEventListener("abort", () => clearInterval(timer));
    ping();
  }

  /**
   * @param {string} reason
   * @param {boolean} mayClear
   */
  #end(reason, mayClear) {
    if (this.signal.aborted) return;
    this.#life.abort({ reason, mayClear });
    this.#peer.close();
  }
}

/**
 * Null if the network failed.
 * @param {string} path
 * @param {string} token
 * @param {object} body
 * @param {AbortSignal} signal
 */
async function post(path, token, body, signal) {
  try {
    const headers = { Authorization: `Bearer ${token}`, "Content-Type": "application/json" };
    const response = await fetch(path, { method: "POST", headers, body: JSON.stringify(body), signal });
    const { ok, status } = response;
    // A proxy in front of the relay answers with a whole page.
    const isReadable = ok || response.headers.get("Content-Type")?.startsWith("text/plain");
    return { status, text: isReadable ? await response.text() : `The relay’s address answered with error ${status}.` };
  } catch {
    return null;
  }
}
