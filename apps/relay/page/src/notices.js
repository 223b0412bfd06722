// Sentences about what is amiss, and what to do about it.

import { find, instantiate, setItems } from "./dom.js";
import { drawIcons } from "./icons.js";
import { foreignCodec } from "./roster.js";
import { isolated } from "./text.js";

/** A list of notices, each of which stays until it ceases to hold or is dismissed. */
export class Notices {
  #list;
  /** @type {string[]} */
  #dismissed = [];

  /** @param {HTMLElement} list */
  constructor(list) {
    this.#list = list;
  }

  /** @param {string[]} texts */
  show(texts) {
    this.#dismissed = this.#dismissed.filter((text) => texts.includes(text));
    const shown = texts.filter((text) => !this.#dismissed.includes(text));
    setItems(this.#list, shown, (text) => {
      const notice = instantiate("#notice");
      drawIcons(notice);
      find("span", notice).textContent = text;
      find("button", notice).addEventListener("click", () => {
        this.#dismissed.push(text);
        notice.remove();
      });
      return notice;
    });
  }
}

/** @param {import("./support.js").Support} support */
export function aboutBrowser({ playsAv1, codesAv1 }) {
  if (codesAv1) return [];
  const lack = playsAv1 ? "send AV1 video, so the others only hear you" : "play AV1 video, so you get sound only";
  return [`This browser can’t ${lack}. For pictures, use a recent Chrome, Edge or Firefox.`];
}

/** @param {import("./roster.js").Roster} roster */
export function aboutStreams({ streams, people }) {
  return [...streams.values()].flatMap((stream) => {
    const name = isolated(people.get(stream.participant)?.name ?? "Someone");
    if (stream.wrongSecret)
      return `${name} has a link with a different secret after the #. Use the same link as they do.`;
    if (!foreignCodec(stream)) return [];
    return `${name} sends ${stream.kind === "audio" ? "sound" : "video"} as ${stream.codec}, which this page can’t play.`;
  });
}
