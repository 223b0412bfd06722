// The invitation in the page's address.

import { fromBase64Url, toBase64Url, utf8 } from "./bytes.js";

/** @typedef {{href: string, room: string, token: string, secret: import("./bytes.js").Bytes | null}} Link */

export const SECRET_BYTES = 32;
const ROOM_BYTES = 10;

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

/**
 * What the token claims to allow. Only the relay can check that.
 * @param {Link} link
 * @returns {unknown}
 */
export function grantOf({ token }) {
  try {
    return JSON.parse(new TextDecoder().decode(fromBase64Url(token.split(".")[1]) ?? undefined)).grant;
  } catch {
    return undefined;
  }
}

/**
 * What a link that opens rooms leads to: a room that follows from the key, with a secret of its own.
 * @param {Link} link
 * @param {{key: string, secret: string}} identity
 * @returns {Promise<Link>}
 */
export async function openRoom(link, { key, secret }) {
  const digest = new Uint8Array(await crypto.subtle.digest("SHA-256", utf8(`tactus/1 room ${key}`)), 0, ROOM_BYTES);
  const room = Array.from(digest, (byte) => byte.toString(16).padStart(2, "0")).join("");
  return { ...link, room, secret: link.secret && fromBase64Url(secret, SECRET_BYTES) };
}

/**
 * The link to pass on. A moderator's own token is never in it, so theirs is null until the relay gives another.
 * @param {Link} link
 * @param {string | null} guestToken
 */
export function guestLink(link, guestToken) {
  const grant = grantOf(link);
  if (!guestToken) return grant === "moderator" || grant === "rooms" ? null : link.href;
  const url = new URL(link.href);
  const others = url.search.slice(1).split("&").filter((pair) => !new URLSearchParams(pair).has("token"));
  url.pathname = url.pathname.replace(/[^/]*$/, encodeURIComponent(link.room));
  url.search = [...others, `token=${guestToken}`].join("&");
  url.hash = link.secret ? toBase64Url(link.secret) : "";
  return url.href;
}

/** @param {URL} url */
function roomOf({ pathname }) {
  try {
    return decodeURIComponent(pathname.slice(pathname.lastIndexOf("/") + 1));
  } catch {
    return null;
  }
}
