const WINDOW = 1024;

/** Accepts each SFrame counter once, unless it lies a whole window behind the newest. */
export class ReplayWindow {
  #newest = -1;
  /** The last counter that was accepted at each remainder. */
  #seen = new Float64Array(WINDOW).fill(-1);

  /** @param {number} counter Of a frame that has proved genuine, so that a forgery can't move the window. */
  accept(counter) {
    if (counter <= this.#newest - WINDOW || this.#seen[counter % WINDOW] === counter) return false;
    this.#seen[counter % WINDOW] = counter;
    this.#newest = Math.max(this.#newest, counter);
    return true;
  }
}
