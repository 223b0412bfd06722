// The container that native clients put around Opus. The layout is in docs/audio.md.

import { bigEndian, concat } from "./bytes.js";

/** @import { Bytes } from "./bytes.js" */

export const BLOCK_MILLIS = 20;

const VERSION = 1;
const HEADER_BYTES = 3;
const CHUNK_HEADER_BYTES = 2;
const MAX_CHUNKS = 8;
const MAX_BLOCKS = 4;
const SILENCE = 2;
const EXTENSION = 3;

/**
 * How many blocks an Opus packet lasts, by its first bytes (RFC 6716, section 3.1).
 * @param {Bytes} opus
 */
export function blocksOf([toc, count]) {
  const config = toc >> 3;
  const lengths = config < 12 ? [10, 20, 40, 60] : config < 16 ? [10, 20] : [2.5, 5, 10, 20];
  const millis = lengths[config % lengths.length] * [1, 2, 2, count & 63][toc & 3];
  return Math.min(Math.max(Math.round(millis / BLOCK_MILLIS), 1), MAX_BLOCKS);
}

/**
 * A payload of one chunk, with no repeats.
 * @param {Bytes} opus
 * @param {number} block
 */
export function wrapOpus(opus, block) {
  const length = blocksOf(opus) - 1;
  const chunkHeader = bigEndian((length << 12) | opus.length, CHUNK_HEADER_BYTES);
  return concat([(VERSION << 5) | (length << 3)], bigEndian(block, 2), chunkHeader, opus);
}

/**
 * The payload's new frame. Null if that is silence, or the payload is malformed.
 * @param {Bytes} payload
 */
export function unwrapOpus(payload) {
  if (payload[0] >> 5 !== VERSION) return null;
  const chunks = [];
  for (let at = HEADER_BYTES; at < payload.length;) {
    const [kind, size] = [payload[at] >> 6, ((payload[at] & 15) << 8) | payload[at + 1]];
    at += CHUNK_HEADER_BYTES + size;
    if (at > payload.length) return null;
    if (kind === EXTENSION) continue;
    if (size === 0 || chunks.length === MAX_CHUNKS) return null;
    chunks.push(kind === SILENCE ? null : payload.subarray(at - size, at));
  }
  return chunks.at(-1) ?? null;
}
