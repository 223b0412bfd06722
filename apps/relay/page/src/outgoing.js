// One of this page's sources on one connection: it is published, and coded as the relay orders.

import { Serial } from "./serial.js";

/** @import { Kind, Order, VideoLimits } from "./protocol.js" */

/**
 * @typedef {object} Route
 * @property {import("./connection.js").Connection} connection
 * @property {import("./encryption.js").Encryption | null} encryption
 * @property {import("./support.js").Support} support
 */

/** @typedef {{width?: number, height?: number, shrink: number, maxRate?: number, latency?: number}} Shape */

/** A browser works on sound in blocks of this length, after the microphone's own latency. */
const PROCESSING_MILLIS = 10;
/** For a browser that does not give that latency. This is Firefox's under PulseAudio. */
const USUAL_MICROPHONE_SECONDS = 0.05;

export class Outgoing {
  #kind;
  #sender;
  #route;
  /** A sender refuses new parameters while it is applying others. */
  #steps = new Serial();
  /** @type {{stream: number} & Shape | null} */
  #published = null;

  /**
   * @param {Kind} kind
   * @param {RTCRtpSender} sender
   * @param {Route} route
   */
  constructor(kind, sender, route) {
    this.#kind = kind;
    this.#sender = sender;
    this.#route = route;
  }

  get stream() {
    return this.#published?.stream;
  }

  /**
   * Publishes anew only if the source has begun or changed its size.
   * @param {MediaStreamTrack | null} track
   * @param {VideoLimits | null} limits
   */
  follow(track, limits) {
    this.#queue(async () => {
      const shape = track && (this.#kind === "audio" ? soundOf(track.getSettings()) : fit(track.getSettings(), limits));
      if (!shape) return this.#unpublish();
      const isNew = !this.#published || isResized(this.#published, shape);
      if (isNew && this.#kind !== "audio") await this.#code({ active: false });
      if (isNew) await this.#publish(shape);
      if (this.#sender.track !== track) await this.#sender.replaceTrack(track);
    });
  }

  /** @param {Order} order */
  obey({ stream, rate, layers, scale }) {
    this.#queue(async () => {
      if (this.#published?.stream !== stream) return;
      if (rate === 0) return this.#code({ active: false });
      const { shrink, maxRate = rate } = this.#published;
      const encoding = { active: true, maxBitrate: Math.min(rate, maxRate) };
      if (this.#kind === "audio") return this.#code(encoding);
      const mode = this.#route.support.codesLayers && { scalabilityMode: `L${this.#isSpatial ? layers : 1}T2` };
      return this.#code({ ...encoding, ...mode, scaleResolutionDownBy: shrink * scale });
    });
  }

  get #isSpatial() {
    return this.#kind === "camera" && this.#route.support.codesLayers;
  }

  /** @param {() => Promise<void>} step */
  #queue(step) {
    const { signal } = this.#route.connection;
    this.#steps.run(async () => {
      try {
        if (!signal.aborted) await step();
      } catch (error) {
        if (!signal.aborted) throw error;
      }
    });
  }

  /** @param {Shape} shape */
  async #publish(shape) {
    const { connection, encryption } = this.#route;
    const [stream, kind, { width, height, latency }] = [connection.newStreamId(), this.#kind, shape];
    const { participant, signal } = connection;
    const keyInfo = await encryption?.seal({ stream, kind, participant, latency }, signal);
    this.#published = { stream, ...shape };
    connection.send({ type: "publish", stream, kind, width, height, spatial: this.#isSpatial, key_info: keyInfo });
  }

  async #unpublish() {
    if (!this.#published) return;
    this.#route.connection.send({ type: "unpublish", stream: this.#published.stream });
    this.#published = null;
    await this.#sender.replaceTrack(null);
  }

  /**
   * An encoding that becomes active starts with a keyframe.
   * @param {RTCRtpEncodingParameters} encoding
   */
  async #code(encoding) {
    const parameters = this.#sender.getParameters();
    Object.assign(parameters.encodings[0], encoding);
    // The relay chooses the size. Left to itself, Chromium starts far smaller, and with fewer layers.
    if (this.#kind !== "audio") parameters.degradationPreference = "maintain-resolution";
    await this.#sender.setParameters(parameters);
  }
}

/** @param {MediaTrackSettings & {latency?: number}} settings */
function soundOf({ latency = USUAL_MICROPHONE_SECONDS }) {
  return { shrink: 1, latency: latency * 1000 + PROCESSING_MILLIS };
}

/**
 * The size to declare, and by how much the source shrinks to it. Null until both are known.
 * @param {{width?: number, height?: number}} source
 * @param {VideoLimits | null} limits
 */
export function fit({ width, height }, limits) {
  if (!width || !height || !limits) return null;
  const shrink = Math.max(1, Math.sqrt((width * height) / limits.pixels));
  return { width: Math.floor(width / shrink), height: Math.floor(height / shrink), shrink, maxRate: limits.rate };
}

/**
 * @param {Shape} before
 * @param {Shape} after
 */
function isResized(before, after) {
  return before.width !== after.width || before.height !== after.height || before.shrink !== after.shrink;
}
