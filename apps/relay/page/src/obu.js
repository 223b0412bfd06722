// AV1's open bitstream units.

import { concat } from "./bytes.js";

/** @import { Bytes } from "./bytes.js" */
/** @typedef {{type: number, layer?: {spatial: number, temporal: number}, payload: Bytes}} Obu */

export const SEQUENCE_HEADER = 1;
export const TEMPORAL_DELIMITER = 2;
export const FRAME = 6;

const HAS_EXTENSION = 4;
const HAS_SIZE = 2;
const MAX_SIZE_BYTES = 8;

/**
 * Null if one is cut short.
 * @param {Bytes} bytes
 */
export function parseObus(bytes) {
  /** @type {Obu[]} */
  const obus = [];
  for (let at = 0; at < bytes.length;) {
    const header = bytes[at++];
    const extension = header & HAS_EXTENSION ? bytes[at++] : null;
    const { start, end } = header & HAS_SIZE ? readExtent(bytes, at) : { start: at, end: bytes.length };
    if (start > end || end > bytes.length) return null;
    const layer = extension === null ? undefined : { spatial: (extension >> 3) & 3, temporal: extension >> 5 };
    obus.push({ type: (header >> 3) & 15, layer, payload: bytes.subarray(start, end) });
    at = end;
  }
  return obus;
}

/**
 * Always with a size field.
 * @param {Obu} obu
 */
export function writeObu({ type, layer, payload }) {
  const header = [(type << 3) | HAS_SIZE | (layer ? HAS_EXTENSION : 0)];
  if (layer) header.push((layer.temporal << 5) | (layer.spatial << 3));
  let size = payload.length;
  for (; size > 127; size >>= 7) header.push(128 | (size & 127));
  return concat(header, [size], payload);
}

/**
 * Where the payload lies whose LEB128 size is at `at`.
 * @param {Bytes} bytes
 * @param {number} at
 */
function readExtent(bytes, at) {
  let [start, size] = [at, 0];
  for (const byte of bytes.subarray(at, at + MAX_SIZE_BYTES)) {
    size += (byte & 127) * 128 ** (start++ - at);
    if (byte < 128) return { start, end: start + size };
  }
  return { start, end: Infinity };
}
