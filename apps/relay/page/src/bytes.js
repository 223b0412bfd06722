/** @typedef {Uint8Array<ArrayBuffer>} Bytes */

/** @param {...ArrayLike<number>} parts */
export function concat(...parts) {
  const whole = new Uint8Array(parts.reduce((sum, part) => sum + part.length, 0));
  let at = 0;
  for (const part of parts) {
    whole.set(part, at);
    at += part.length;
  }
  return whole;
}

/**
 * The low `length` bytes of a whole number, highest first.
 * @param {number} value
 * @param {number} length
 */
export function bigEndian(value, length) {
  return Uint8Array.from({ length }, (_, index) => Math.floor(value / 256 ** (length - 1 - index)) % 256);
}

/** @param {Bytes} bytes */
export function fromBigEndian(bytes) {
  return bytes.reduce((value, byte) => value * 256 + byte, 0);
}

/** @param {string} text */
export function utf8(text) {
  return new TextEncoder().encode(text);
}

/** @param {number} length */
export function randomBytes(length) {
  return crypto.getRandomValues(new Uint8Array(length));
}

/** @param {Bytes} bytes */
export function toBase64Url(bytes) {
  const base64 = btoa(String.fromCharCode(...bytes));
  return base64.replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
}

/**
 * Null unless `text` spells exactly `length` bytes, in the one way that they can be spelled.
 * @param {string} text
 * @param {number} [length] Any, if it is left out.
 */
export function fromBase64Url(text, length) {
  const digits = text.replace(/={1,2}$/, "");
  length ??= Math.floor((digits.length * 3) / 4);
  if (digits.length !== Math.ceil((length * 4) / 3) || /[^\w-]/.test(digits)) return null;
  const bytes = Uint8Array.from(atob(digits.replaceAll("-", "+").replaceAll("_", "/")), (c) => c.charCodeAt(0));
  return toBase64Url(bytes) === digits ? bytes : null;
}
