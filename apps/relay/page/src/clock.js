// From this machine's time and RTP's to the session clock. All times are in milliseconds.

/** Few enough that a drifting clock is followed. */
const PONGS_KEPT = 16;
/** Likewise for a device's clock, which also stands still while the device is changed. */
const OFFSET_LIFE = 2000;

/** Reads the same in the page and in its worker. */
export function localNow() {
  return performance.timeOrigin + performance.now();
}

/** How far the session clock is ahead of the local one, by the quickest of the recent round trips. */
export class SessionClock {
  /** @type {{roundTrip: number, lead: number}[]} */
  #pongs = [];

  /**
   * @param {number} sent
   * @param {number} sessionTime
   * @param {number} received
   */
  hear(sent, sessionTime, received) {
    const pong = { roundTrip: received - sent, lead: sessionTime - (sent + received) / 2 };
    this.#pongs = [...this.#pongs, pong].slice(-PONGS_KEPT);
    return this.#pongs.reduce((best, next) => (next.roundTrip < best.roundTrip ? next : best)).lead;
  }
}

/** Places a stream's RTP timestamps on the local clock, by the frame that was quickest to be coded. */
export class RtpClock {
  #ticksPerMilli;
  /** @type {number | null} */
  #ticks = null;
  /**
   * The recent offsets that no later one has undercut, so the least is first.
   * @type {{offset: number, at: number}[]}
   */
  #offsets = [];

  /** @param {number} hertz */
  constructor(hertz) {
    this.#ticksPerMilli = hertz / 1000;
  }

  /**
   * @param {number} timestamp
   * @param {number} now
   * @returns {{ticks: number, captured: number}} `ticks` is the timestamp without its wrapping.
   */
  place(timestamp, now) {
    const ticks = this.#ticks === null ? timestamp : this.#ticks + ((timestamp - this.#ticks) | 0);
    const millis = ticks / this.#ticksPerMilli;
    const offset = now - millis;
    this.#ticks = ticks;
    this.#offsets = this.#offsets.filter((old) => old.offset < offset && now - old.at < OFFSET_LIFE);
    this.#offsets.push({ offset, at: now });
    return { ticks, captured: millis + this.#offsets[0].offset };
  }
}
