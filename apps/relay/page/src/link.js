// The invitation in the page's address.

import { fromBase64Url } from "./bytes.js";

/** @typedef {{href: string, room: string, token: string, secret: import("./bytes.js").Bytes | null}} Link */

const SECRET_BYTES = 32;

/**
 * Throws a sentence for the user, which quotes no part of the link.
 * @param {string} href
 * @returns {Link}
 */
export function parseLink(href) {
  const url = new URL(href);
  const room = roomOf(url);
  if (!room) throw new Error("It names no room. Copy the whole link again.");

  const token = new URLSearchParams(url.search.replaceAll("+", "%2B")).get("token");
  if (!token || /[^!-~]/.test(token)) throw new Error("Its token is missing or mistyped. Copy the whole link again.");

  // A link that is cut off just after the # must not join in the clear.
  if (!href.includes("#")) return { href, room, token, secret: null };
  const secret = fromBase64Url(url.hash.slice(1), SECRET_BYTES);
  if (!secret) throw new Error("The secret after its # is cut short or mistyped. Copy the whole link again.");
  return { href, room, token, secret };
}

/** @param {URL} url */
function roomOf({ pathname }) {
  try {
    return decodeURIComponent(pathname.slice(pathname.lastIndexOf("/") + 1));
  } catch {
    return null;
  }
}
