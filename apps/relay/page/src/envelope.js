// What carries an SFrame through RTP. The layouts are in docs/browser-protocol.md.

import { bigEndian, concat, fromBigEndian } from "./bytes.js";
import { FRAME, SEQUENCE_HEADER, parseObus, writeObu } from "./obu.js";

/** @import { Bytes } from "./bytes.js" */
/** @typedef {{stream: number, captured: number, frame: number, sframe: Bytes}} Envelope */
/** @typedef {Envelope & {temporal: number, startsKeyframe: boolean}} LayerEnvelope */

const SOUND_HEADER_BYTES = 6;
const LAYER_HEADER_BYTES = 11;
const MAX_LAYERS = 3;

/**
 * What travels in the clear but may not be changed.
 * @param {{captured: number, frame: number}} envelope
 */
export function metadataOf({ captured, frame }) {
  return concat(bigEndian(captured, 4), bigEndian(frame, 4));
}

/** @param {Envelope} envelope */
export function writeSound({ stream, captured, sframe }) {
  return concat(bigEndian(stream, 2), bigEndian(captured, 4), sframe);
}

/**
 * @param {Bytes} bytes
 * @returns {Envelope | null}
 */
export function parseSound(bytes) {
  if (bytes.length <= SOUND_HEADER_BYTES) return null;
  return {
    stream: fromBigEndian(bytes.subarray(0, 2)),
    captured: fromBigEndian(bytes.subarray(2, 6)),
    frame: 0,
    sframe: bytes.subarray(SOUND_HEADER_BYTES),
  };
}

/** @param {LayerEnvelope} envelope */
export function writeLayer(envelope) {
  const { stream, temporal, startsKeyframe, sframe } = envelope;
  const payload = concat(bigEndian(stream, 2), [temporal], metadataOf(envelope), sframe);
  return writeObu({ type: startsKeyframe ? SEQUENCE_HEADER : FRAME, payload });
}

/**
 * @param {Bytes} bytes
 * @returns {LayerEnvelope[] | null}
 */
export function parsePicture(bytes) {
  const obus = parseObus(bytes)?.filter(({ type }) => type === SEQUENCE_HEADER || type === FRAME);
  if (!obus?.length || obus.length > MAX_LAYERS) return null;
  if (obus.some(({ payload }) => payload.length <= LAYER_HEADER_BYTES)) return null;
  return obus.map(({ type, payload }) => ({
    stream: fromBigEndian(payload.subarray(0, 2)),
    temporal: payload[2],
    captured: fromBigEndian(payload.subarray(3, 7)),
    frame: fromBigEndian(payload.subarray(7, 11)),
    startsKeyframe: type === SEQUENCE_HEADER,
    sframe: payload.subarray(LAYER_HEADER_BYTES),
  }));
}
