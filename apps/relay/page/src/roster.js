// Who else is in the room, what they send, and which slot carries it.

/** @import { FromRelay, Kind, Publication } from "./protocol.js" */
/** @typedef {{muted: boolean, hand: boolean, weak: boolean, moderator: boolean}} Status */
/** @typedef {{id: number, name: string, since: number} & Status} Person */
/** @typedef {Publication & {paused: boolean, wrongSecret: boolean}} Stream */

/** @type {Status} */
const NEWCOMER = { muted: false, hand: false, weak: false, moderator: false };

export class Roster {
  /**
   * In the order that they came.
   * @type {Map<number, Person>}
   */
  people = new Map();
  /**
   * In the order that they were published.
   * @type {Map<number, Stream>}
   */
  streams = new Map();
  /** @type {Map<number, string>} */
  #mids = new Map();

  /** @param {FromRelay} message */
  apply(message) {
    switch (message.type) {
      case "joined": {
        const { participant: id, name, since } = message;
        const known = this.people.get(id);
        if (!known || known.since < since) this.people.set(id, { id, name, since, ...NEWCOMER });
        break;
      }
      case "left":
        this.people.delete(message.participant);
        for (const { stream, participant } of this.streams.values()) {
          if (participant === message.participant) this.#remove(stream);
        }
        break;
      case "muted": {
        const person = this.people.get(message.participant);
        if (person) person.muted = message.muted;
        break;
      }
      case "status": {
        const { participant, hand, weak, moderator } = message;
        Object.assign(this.people.get(participant) ?? {}, { hand, weak, moderator });
        break;
      }
      case "publish":
        this.streams.set(message.stream, { ...message, paused: false, wrongSecret: false });
        break;
      case "unpublish":
        this.#remove(message.stream);
        break;
      case "paused": {
        const stream = this.streams.get(message.stream);
        if (stream) stream.paused = message.paused;
        break;
      }
      case "track":
        for (const [stream, mid] of this.#mids) {
          if (mid === message.mid) this.#mids.delete(stream);
        }
        this.#mids.set(message.stream, message.mid);
        break;
    }
  }

  /**
   * @param {number} participant
   * @param {Kind} kind
   */
  streamOf(participant, kind) {
    return [...this.streams.values()].findLast((it) => it.participant === participant && it.kind === kind);
  }

  /** @param {number} stream */
  midOf(stream) {
    return this.#mids.get(stream);
  }

  /** @param {string | null} mid */
  personIn(mid) {
    const stream = [...this.streams.values()].find((it) => this.midOf(it.stream) === mid);
    return stream && this.people.get(stream.participant);
  }

  /** @param {number} stream */
  #remove(stream) {
    this.streams.delete(stream);
    this.#mids.delete(stream);
  }
}

/**
 * The stream's codec, if it is one that no page plays.
 * @param {Publication} publication
 */
export function foreignCodec({ kind, codec }) {
  return codec && codec !== (kind === "audio" ? "opus" : "av1") ? codec : null;
}
