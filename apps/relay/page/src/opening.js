// Takes the frames of the others' streams out of their envelopes.

import { unwrapOpus } from "./audio-payload.js";
import { concat } from "./bytes.js";
import { metadataOf, parsePicture, parseSound } from "./envelope.js";
import { ReplayWindow } from "./replay.js";
import { decrypt } from "./sframe.js";

/** @import { Bytes } from "./bytes.js" */
/** @typedef {{key: import("./sframe.js").FrameKey, keyInfo: string}} StreamKey */

/** Media can overtake the message that announces it. All later frames of its slot wait too. */
const KEY_WAIT_MILLIS = 1000;

export class Opener {
  /** @type {Map<number, Promise<StreamKey | null>>} */
  #keys = new Map();
  /** @type {Map<number, (key: StreamKey | null) => void>} */
  #waiting = new Map();
  /**
   * By `key_info`, and kept for the whole call, so that announcing a stream again allows no replay.
   * @type {Map<string, ReplayWindow>}
   */
  #windows = new Map();

  /**
   * @param {number} stream
   * @param {StreamKey | null} key Null for a stream that has ended or can't be read.
   */
  setKey(stream, key) {
    this.#keys.set(stream, Promise.resolve(key));
    this.#waiting.get(stream)?.(key);
    this.#waiting.delete(stream);
  }

  /** A new connection numbers its streams anew. */
  forgetStreams() {
    this.#keys.clear();
    this.#waiting.clear();
  }

  /**
   * @param {Bytes} bytes
   * @returns {Promise<Bytes | null>} An Opus packet.
   */
  async openSound(bytes) {
    const envelope = parseSound(bytes);
    const payload = envelope && (await this.#open(envelope));
    return payload && unwrapOpus(payload);
  }

  /**
   * @param {Bytes} bytes
   * @returns {Promise<Bytes | null>} A temporal unit.
   */
  async openPicture(bytes) {
    const envelopes = parsePicture(bytes);
    if (!envelopes) return null;
    const layers = await Promise.all(envelopes.map((envelope) => this.#open(envelope)));
    return layers.every((layer) => layer !== null) ? concat(...layers) : null;
  }

  /** @param {import("./envelope.js").Envelope} envelope */
  async #open(envelope) {
    const found = await (this.#keys.get(envelope.stream) ?? this.#awaitKey(envelope.stream));
    const opened = found && (await decrypt(found.key, metadataOf(envelope), envelope.sframe));
    if (!opened) return null;
    const seen = this.#windows.get(found.keyInfo) ?? new ReplayWindow();
    this.#windows.set(found.keyInfo, seen);
    return seen.accept(opened.counter) ? opened.plain : null;
  }

  /** @param {number} stream */
  #awaitKey(stream) {
    /** @type {Promise<StreamKey | null>} */
    const key = new Promise((resolve) => {
      this.#waiting.set(stream, resolve);
      setTimeout(resolve, KEY_WAIT_MILLIS, null);
    });
    this.#keys.set(stream, key);
    return key;
  }
}
