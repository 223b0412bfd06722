// Each stream's key, and each sender's for chat, as docs/security.md derives it.

import { bigEndian, concat, fromBase64Url, randomBytes, toBase64Url, utf8 } from "./bytes.js";
import { KINDS } from "./protocol.js";
import { deriveFrameKey, hkdf } from "./sframe.js";

/** @import { Bytes } from "./bytes.js" */
/** @import { Kind } from "./protocol.js" */
/** @typedef {{secret: Bytes, room: string, participant: number, kind: Kind | "chat"}} Context */

const SALT_BYTES = 16;
const CHECK_BYTES = 8;
const KEY_ID = 0;

/**
 * A key that no stream has had, and the `key_info` by which others derive it.
 * @param {Context} context
 */
export function newStreamKey(context) {
  return derive(context, randomBytes(SALT_BYTES));
}

/**
 * Null if the sender has another secret.
 * @param {Context} context
 * @param {string} keyInfo
 */
export async function announcedStreamKey(context, keyInfo) {
  const announced = fromBase64Url(keyInfo, SALT_BYTES + CHECK_BYTES);
  if (!announced) return null;
  const derived = await derive(context, announced.subarray(0, SALT_BYTES));
  return derived.keyInfo === toBase64Url(announced) ? derived : null;
}

/**
 * @param {Context} context
 * @param {Bytes} salt
 */
async function derive({ secret, room, participant, kind }, salt) {
  /** @type {(label: string, length: number) => Promise<Bytes>} */
  const expand = (label, length) => {
    const info = concat(utf8(label), bigEndian(participant, 8), [[...KINDS, "chat"].indexOf(kind)], utf8(room));
    return hkdf("SHA-256", { secret, salt, info }, length);
  };
  const [base, check] = await Promise.all([expand("tactus/1 media", 32), expand("tactus/1 check", CHECK_BYTES)]);
  return { key: await deriveFrameKey(base, KEY_ID), keyInfo: toBase64Url(concat(salt, check)) };
}
