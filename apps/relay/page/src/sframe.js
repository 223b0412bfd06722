// SFrame (RFC 9605) with AES_256_GCM_SHA512_128.

import { bigEndian, concat, fromBigEndian, utf8 } from "./bytes.js";

/** @import { Bytes } from "./bytes.js" */
/** @typedef {{id: number, cipher: CryptoKey, salt: Bytes}} FrameKey */

const SUITE = 5;
const KEY_BYTES = 32;
const NONCE_BYTES = 12;
/** Set in a header's nibble when the rest gives the value's length, and not the value. */
const EXTENDED = 8;

/**
 * @param {"SHA-256" | "SHA-512"} hash
 * @param {{secret: Bytes, salt: Bytes, info: Bytes}} input
 * @param {number} length
 */
export async function hkdf(hash, { secret, salt, info }, length) {
  const material = await crypto.subtle.importKey("raw", secret, "HKDF", false, ["deriveBits"]);
  return new Uint8Array(await crypto.subtle.deriveBits({ name: "HKDF", hash, salt, info }, material, length * 8));
}

/**
 * @param {Bytes} baseKey
 * @param {number} id
 * @returns {Promise<FrameKey>}
 */
export async function deriveFrameKey(baseKey, id) {
  /** @type {(label: string, length: number) => Promise<Bytes>} */
  const expand = (label, length) => {
    const info = concat(utf8(`SFrame 1.0 Secret ${label} `), bigEndian(id, 8), bigEndian(SUITE, 2));
    return hkdf("SHA-512", { secret: baseKey, salt: new Uint8Array(), info }, length);
  };
  const [key, salt] = await Promise.all([expand("key", KEY_BYTES), expand("salt", NONCE_BYTES)]);
  return { id, salt, cipher: await crypto.subtle.importKey("raw", key, "AES-GCM", false, ["encrypt", "decrypt"]) };
}

/**
 * @param {FrameKey} key
 * @param {number} counter Must never be used twice with one key.
 * @param {Bytes} metadata
 * @param {Bytes} plain
 */
export async function encrypt(key, counter, metadata, plain) {
  const [id, count] = [writeField(key.id), writeField(counter)];
  const header = concat([(id.nibble << 4) | count.nibble], id.bytes, count.bytes);
  const sealed = await crypto.subtle.encrypt(gcm(key, counter, header, metadata), key.cipher, plain);
  return concat(header, new Uint8Array(sealed));
}

/**
 * Null if the frame is forged, altered or for another key.
 * @param {FrameKey} key
 * @param {Bytes} metadata
 * @param {Bytes} frame
 */
export async function decrypt(key, metadata, frame) {
  const id = readField(frame[0] >> 4, frame, 1);
  const { value: counter, end } = readField(frame[0] & 15, frame, id.end);
  if (id.value !== key.id || !Number.isSafeInteger(counter)) return null;
  try {
    const parameters = gcm(key, counter, frame.subarray(0, end), metadata);
    return { counter, plain: new Uint8Array(await crypto.subtle.decrypt(parameters, key.cipher, frame.subarray(end))) };
  } catch {
    return null;
  }
}

/**
 * @param {FrameKey} key
 * @param {number} counter
 * @param {Bytes} header
 * @param {Bytes} metadata
 */
function gcm(key, counter, header, metadata) {
  const iv = bigEndian(counter, NONCE_BYTES).map((byte, index) => byte ^ key.salt[index]);
  return { name: "AES-GCM", iv, additionalData: concat(header, metadata) };
}

/** @param {number} value */
function writeField(value) {
  if (value < EXTENDED) return { nibble: value, bytes: [] };
  const length = Math.ceil(value.toString(16).length / 2);
  return { nibble: EXTENDED | (length - 1), bytes: bigEndian(value, length) };
}

/**
 * @param {number} nibble
 * @param {Bytes} frame
 * @param {number} start
 */
function readField(nibble, frame, start) {
  if (nibble < EXTENDED) return { value: nibble, end: start };
  const end = start + nibble - EXTENDED + 1;
  return { value: fromBigEndian(frame.subarray(start, end)), end };
}
