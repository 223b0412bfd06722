/** @typedef {{height: number, pinned: boolean}} Wish */

/** A round changes at most nine tiles and hides nine, which keeps well under the relay's 200 messages a second. */
const SPACING_MILLIS = 200;

/** Tells the relay which pictures are on show: at once, and then no more often than it allows. */
export class Demand {
  #send;
  /** @type {Map<number, Wish>} */
  #wanted = new Map();
  /** @type {Map<number, Wish>} */
  #told = new Map();
  #isResting = false;

  /** @param {(message: import("./protocol.js").ToRelay) => void} send */
  constructor(send) {
    this.#send = send;
  }

  /** @param {Map<number, Wish>} wanted By stream. Any other is stopped. */
  want(wanted) {
    this.#wanted = wanted;
    if (!this.#isResting) this.#tell();
  }

  /** @param {number} stream One that has ended, and whose id may come again. */
  forget(stream) {
    this.#told.delete(stream);
    this.#wanted.delete(stream);
  }

  #tell() {
    const hidden = [...this.#told.keys()].filter((stream) => !this.#wanted.has(stream));
    const changed = [...this.#wanted].filter(([stream, { height, pinned }]) => {
      const told = this.#told.get(stream);
      return told?.height !== height || told.pinned !== pinned;
    });
    // The hidden go first, to free their slots.
    for (const stream of hidden) this.#send({ type: "demand", stream, height: 0, pinned: false });
    for (const [stream, wish] of changed) this.#send({ type: "demand", stream, ...wish });
    this.#told = new Map(this.#wanted);
    this.#isResting = hidden.length + changed.length > 0;
    if (this.#isResting) setTimeout(() => this.#tell(), SPACING_MILLIS);
  }
}
