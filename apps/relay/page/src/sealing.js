// Puts the frames of this page's streams in envelopes.

import { BLOCK_MILLIS, blocksOf, wrapOpus } from "./audio-payload.js";
import { concat } from "./bytes.js";
import { RtpClock } from "./clock.js";
import { metadataOf, writeLayer, writeSound } from "./envelope.js";
import { TEMPORAL_DELIMITER, parseObus, writeObu } from "./obu.js";
import { encrypt } from "./sframe.js";

/** @import { Bytes } from "./bytes.js" */
/** @import { FrameKey } from "./sframe.js" */
/** @typedef {{data: Bytes, timestamp: number, isKey: boolean}} Coded */
/** @typedef {{now: number, lead: number}} Time The local time, and how far the session's is ahead. */

const AUDIO_HERTZ = 48_000;
const VIDEO_HERTZ = 90_000;
const BLOCK_TICKS = 960;

/** One stream's key and counter. */
class Sealer {
  #stream;
  #key;
  #counter = 0;
  #captured = 0;

  /**
   * @param {number} stream
   * @param {FrameKey} key
   */
  constructor(stream, key) {
    this.#stream = stream;
    this.#key = key;
  }

  /**
   * Capture times only go forward, even when the clocks are corrected.
   * @protected
   * @param {number} sessionTime
   */
  advanceTo(sessionTime) {
    this.#captured = Math.max(Math.round(sessionTime), this.#captured + 1);
  }

  /**
   * @protected
   * @param {number} frame
   * @param {Bytes} plain
   */
  async envelop(frame, plain) {
    const head = { stream: this.#stream, captured: this.#captured, frame };
    return { ...head, sframe: await encrypt(this.#key, this.#counter++, metadataOf(head), plain) };
  }
}

export class SoundSealer extends Sealer {
  #clock = new RtpClock(AUDIO_HERTZ);
  #latency;

  /**
   * @param {number} stream
   * @param {FrameKey} key
   * @param {number} latency From the microphone to the encoder, in milliseconds.
   */
  constructor(stream, key, latency = 0) {
    super(stream, key);
    this.#latency = latency;
  }

  /**
   * @param {Coded} coded
   * @param {Time} time
   */
  async seal({ data, timestamp }, { now, lead }) {
    if (data.length === 0) return null;
    const { ticks, captured } = this.#clock.place(timestamp, now - blocksOf(data) * BLOCK_MILLIS);
    this.advanceTo(captured - this.#latency + lead);
    return writeSound(await this.envelop(0, wrapOpus(data, Math.floor(ticks / BLOCK_TICKS))));
  }
}

export class PictureSealer extends Sealer {
  #clock = new RtpClock(VIDEO_HERTZ);
  #picture = -1;
  /** @type {number | null} */
  #timestamp = null;

  /**
   * Null until the stream's first keyframe.
   * @param {Coded} coded One layer of a picture.
   * @param {Time} time
   */
  async seal({ data, timestamp, isKey }, { now, lead }) {
    const obus = parseObus(data);
    if (!obus?.length) return null;
    const { spatial, temporal } = obus.findLast((obu) => obu.layer)?.layer ?? { spatial: 0, temporal: 0 };
    const startsKeyframe = isKey && spatial === 0;
    if (this.#timestamp === null && !startsKeyframe) return null;

    if (timestamp !== this.#timestamp) {
      this.#timestamp = timestamp;
      this.#picture += 1;
      this.advanceTo(this.#clock.place(timestamp, now).captured + lead);
    }
    const delimiter = spatial === 0 ? [{ type: TEMPORAL_DELIMITER, payload: new Uint8Array() }] : [];
    const layer = [...delimiter, ...obus.filter(({ type }) => type !== TEMPORAL_DELIMITER)];
    const envelope = await this.envelop(this.#picture * 4 + spatial, concat(...layer.map(writeObu)));
    return writeLayer({ ...envelope, temporal, startsKeyframe });
  }
}
