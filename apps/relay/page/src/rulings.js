// What moderators have decided about the room and the people in it.

/** @import { Ruling } from "./protocol.js" */

/** With the lock's, as many as a relay takes back. */
const MAX_HELD = 127;
/** By how much is lost if one is forgotten, least first. */
const ON_PEOPLE = ["freed", "silenced", "removed"];
const ON_ROOMS = ["unlocked", "locked"];
const VERDICTS = [...ON_PEOPLE, ...ON_ROOMS];

export class Rulings {
  /**
   * The last ruling on each person, and on the room under `undefined`.
   * @type {Map<number | undefined, Ruling>}
   */
  #inForce = new Map();
  /**
   * The same over all connections, for a relay that has forgotten them.
   * @type {Map<number | undefined, Ruling>}
   */
  #held = new Map();

  get locked() {
    return this.verdictOn(undefined) === "locked";
  }

  /** The weightiest last, and so the lock's, which would shut out those who are still on their way back. */
  get held() {
    const weight = (/** @type {Ruling} */ { verdict }) => VERDICTS.indexOf(verdict);
    return [...this.#held.values()].sort((a, b) => weight(a) - weight(b) || (a.at ?? 0) - (b.at ?? 0));
  }

  /** @param {number | undefined} participant */
  verdictOn(participant) {
    return this.#inForce.get(participant)?.verdict;
  }

  /** @param {Ruling} ruling */
  apply(ruling) {
    const known = ruling.participant === undefined ? ON_ROOMS : ON_PEOPLE;
    if (!known.includes(ruling.verdict)) return;
    this.#inForce.set(ruling.participant, ruling);
    this.#held.set(ruling.participant, ruling);
    const people = this.held.filter(({ participant }) => participant !== undefined);
    if (people.length > MAX_HELD) this.#held.delete(people[0].participant);
  }

  /** A new connection is told of those that still stand. */
  suspend() {
    this.#inForce.clear();
  }
}
