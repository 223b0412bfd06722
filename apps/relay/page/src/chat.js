// The call's messages, sealed as its media is.

import { fromBase64Url, toBase64Url, utf8 } from "./bytes.js";
import { announcedStreamKey, newStreamKey } from "./keys.js";
import { decrypt, encrypt } from "./sframe.js";
import { clean } from "./text.js";

/** @import { Said } from "./protocol.js" */
/** @typedef {{id: number, name: string}} Author */
/** @typedef {{number: number, author: Author, text: string}} Message */

const MAX_MESSAGES = 500;
const MAX_KEYS = 4096;

/** Its methods must not overlap, or messages would change places. */
export class Chat {
  /**
   * The newest, oldest first, numbered from 1.
   * @type {Message[]}
   */
  messages = [];

  #call;
  /** @type {Awaited<ReturnType<typeof newStreamKey>> & {participant: number} | null} */
  #own = null;
  #counter = 0;
  /**
   * The last counter under each sender's key, so that the relay can't say anything twice.
   * @type {Map<string, number>}
   */
  #counters = new Map();

  /** @param {Pick<import("./link.js").Link, "room" | "secret">} link */
  constructor({ room, secret }) {
    this.#call = secret && { room, secret, kind: /** @type {const} */ ("chat") };
  }

  /**
   * Null if there is nothing to say.
   * @param {Author} author
   * @param {string} typed
   * @returns {Promise<Said | null>}
   */
  async write({ id: participant, name }, typed) {
    const text = clean(typed);
    if (!text) return null;
    if (!this.#call) return { text };
    if (this.#own?.participant !== participant) {
      this.#own = { participant, ...(await newStreamKey({ ...this.#call, participant })) };
    }
    const sealed = await encrypt(this.#own.key, this.#counter++, utf8(name), utf8(text));
    return { key_info: this.#own.keyInfo, text: toBase64Url(sealed) };
  }

  /**
   * Adds the message, unless it is forged, repeated or blank.
   * @param {Author} author
   * @param {Said} said
   */
  async read({ id, name }, said) {
    const text = clean((await this.#open({ id, name }, said)) ?? "");
    const number = (this.messages.at(-1)?.number ?? 0) + 1;
    if (text) this.messages = [...this.messages, { number, author: { id, name }, text }].slice(-MAX_MESSAGES);
  }

  /**
   * @param {Author} author
   * @param {Said} said
   */
  async #open({ id: participant, name }, { text, key_info }) {
    if (!this.#call) return key_info ? null : text;
    const found = await announcedStreamKey({ ...this.#call, participant }, key_info ?? "");
    const frame = fromBase64Url(text);
    const opened = found && frame && (await decrypt(found.key, utf8(name), frame));
    if (!opened || opened.counter <= (this.#counters.get(found.keyInfo) ?? -1)) return null;
    this.#counters.delete(found.keyInfo);
    this.#counters.set(found.keyInfo, opened.counter);
    if (this.#counters.size > MAX_KEYS) this.#counters.delete([...this.#counters.keys()][0]);
    return new TextDecoder().decode(opened.plain);
  }
}
