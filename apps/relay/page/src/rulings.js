// What moderators have decided about the room and the people in it.

/** @import { Ruling } from "./protocol.js" */

/** With the lock's, as many as a relay takes back. */
const MAX_HELD = 127;

export class Rulings {
  /**
   * The last ruling on each person, oldest first, and on the room under `undefined`.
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

  /** The lock's comes last, so that it does not shut out those who are still on their way back. */
  get held() {
    const isLock = (/** @type {Ruling} */ { participant }) => Number(participant === undefined);
    return [...this.#held.values()].sort((a, b) => isLock(a) - isLock(b));
  }

  /** @param {number | undefined} participant */
  verdictOn(participant) {
    return this.#inForce.get(participant)?.verdict;
  }

  /** @param {Ruling} ruling */
  apply(ruling) {
    const known = ruling.participant === undefined ? ["locked", "unlocked"] : ["silenced", "freed", "removed"];
    if (!known.includes(ruling.verdict)) return;
    this.#inForce.set(ruling.participant, ruling);
    this.#held.delete(ruling.participant);
    this.#held.set(ruling.participant, ruling);
    const people = [...this.#held.keys()].filter((participant) => participant !== undefined);
    if (people.length > MAX_HELD) this.#held.delete(people[0]);
  }

  /** A new connection is told of those that still stand. */
  suspend() {
    this.#inForce.clear();
  }
}
