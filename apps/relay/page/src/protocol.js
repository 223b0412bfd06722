// The messages of docs/browser-protocol.md.

/** @typedef {"audio" | "camera" | "screen"} Kind */
/** @typedef {{width: number, height: number}} Size */
/** @typedef {{rate: number, pixels: number}} VideoLimits */
/** @typedef {{stream: number, rate: number, layers: number, scale: number}} Order */
/** @typedef {{text: string, key_info?: string}} Said */
/** @typedef {"locked" | "unlocked" | "silenced" | "freed" | "removed"} Verdict */
/** @typedef {{type: "ruling", verdict: Verdict, participant?: number, at?: number}} Ruling */

/**
 * @typedef {{type: "moderator", guest_token: string}
 *   | {type: "chat", participant: number} & Said
 *   | {type: "notice", text: string}
 *   | Ruling} AboutMeeting
 */

/**
 * @typedef {object} Publication
 * @property {number} stream
 * @property {number} participant
 * @property {Kind} kind
 * @property {string} [codec]
 * @property {Size[]} [layers]
 * @property {string} [key_info]
 */

/**
 * @typedef {{type: "welcome", session_micros: number, can_publish: boolean}
 *   | {type: "pass", pass: string}
 *   | {type: "video_limits"} & VideoLimits
 *   | {type: "joined", participant: number, name: string, since: number}
 *   | {type: "left", participant: number}
 *   | {type: "muted", participant: number, muted: boolean}
 *   | {type: "status", participant: number, hand: boolean, weak: boolean, moderator: boolean}
 *   | AboutMeeting
 *   | {type: "publish"} & Publication
 *   | {type: "unpublish", stream: number}
 *   | {type: "paused", stream: number, paused: boolean}
 *   | {type: "policed", stream: number, closed: boolean, reason: string}
 *   | {type: "track", stream: number, mid: string}
 *   | {type: "send"} & Order
 *   | {type: "pong", sent: number, session_micros: number}
 *   | {type: "closed", code: number, reason: string}} FromRelay
 */

/**
 * @typedef {{type: "publish", stream: number, kind: Kind, spatial: boolean, key_info?: string} & Partial<Size>
 *   | {type: "unpublish", stream: number}
 *   | {type: "muted", muted: boolean}
 *   | {type: "demand", stream: number, height: number, pinned: boolean}
 *   | {type: "hand", raised: boolean}
 *   | {type: "chat"} & Said
 *   | Ruling
 *   | {type: "ping", sent: number}
 *   | {type: "leave"}} ToRelay
 */

/**
 * In the order of the offer's sections, and of their numbers in key derivation.
 * @type {readonly Kind[]}
 */
export const KINDS = ["audio", "camera", "screen"];

export const SLOTS = 10;

/** The relay is shutting down, or a limit was reached that may clear. */
export const PASSING_CLOSE_CODES = [2, 3];

/** The reason with which the relay closes, or refuses, someone who was removed. */
export const REMOVED = "you were removed from the call";
