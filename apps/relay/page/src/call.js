// A call: one connection after another, under one identity.

import { SessionClock, localNow } from "./clock.js";
import { Connection } from "./connection.js";
import { Demand } from "./demand.js";
import { Meeting } from "./meeting.js";
import { Outgoing } from "./outgoing.js";
import { Roster } from "./roster.js";
import { Serial } from "./serial.js";

/** @import { FromRelay, Kind, VideoLimits } from "./protocol.js" */

/**
 * @typedef {object} Setting
 * @property {import("./link.js").Link} link
 * @property {import("./identity.js").Identity} identity
 * @property {import("./support.js").Support} support
 * @property {import("./encryption.js").Encryption | null} encryption
 * @property {import("./devices.js").Devices} devices
 */

const FIRST_RETRY_MILLIS = 250;
const LONGEST_RETRY_MILLIS = 2000;
const GIVE_UP_MILLIS = 10 * 60_000;
/** No event tells of a source that changes its size. */
const SIZE_CHECK_MILLIS = 1000;

/** Dispatches `change` when anything that is shown may have changed, and `notice` with what it tells the user. */
export class Call extends EventTarget {
  /** @type {"connecting" | "connected" | "reconnecting" | "over"} */
  state = "connecting";
  /** When the relay first let this page in. */
  began = 0;
  canPublish = true;
  roster = new Roster();
  connection;
  meeting;
  demand = new Demand(() => {});

  #setting;
  /** @type {number | null} */
  #since = null;
  #clock = new SessionClock();
  /** @type {VideoLimits | null} */
  #limits = null;
  /** @type {Map<Kind, Outgoing>} */
  #outgoing = new Map();
  #toldMuted = false;
  /** Keys take time to derive, and must reach the worker in the order of their messages. */
  #keying = new Serial();

  /**
   * Prepares the first connection, so that little is left to do when the user joins.
   * @param {Setting} setting
   */
  constructor(setting) {
    super();
    this.#setting = setting;
    this.connection = new Connection(setting.support, setting.encryption);
    this.meeting = new Meeting(this, setting);
  }

  /**
   * Joins, and comes back after each outage. Gives the reason that it ended, which is empty if the user left.
   * @param {string} name
   */
  async run(name) {
    const { devices } = this.#setting;
    const publish = () => this.#publish();
    const timer = setInterval(publish, SIZE_CHECK_MILLIS);
    devices.addEventListener("change", publish);
    try {
      return await this.#stayConnected(name);
    } finally {
      clearInterval(timer);
      devices.removeEventListener("change", publish);
      this.#enter("over");
    }
  }

  leave() {
    this.#enter("over");
    this.connection.leave();
  }

  changed() {
    this.dispatchEvent(new Event("change"));
  }

  /** @param {string} detail A sentence for the user. */
  tell(detail) {
    this.dispatchEvent(new CustomEvent("notice", { detail }));
  }

  get #isOver() {
    return this.state === "over";
  }

  /** @param {string} name */
  async #stayConnected(name) {
    const { link, identity, support, encryption } = this.#setting;
    let [lostAt, pause] = [0, 0];
    for (;;) {
      this.#keying.run(() => encryption?.reset());
      const join = { name, key: identity.key, encrypted: encryption !== null, pass: identity.pass, since: this.#since };
      const { reason, mayClear } = await this.connection.run(link, join, (message) => this.#receive(message));
      if (this.state === "connected") [lostAt, pause] = [localNow(), FIRST_RETRY_MILLIS];
      if (!mayClear || !this.began || localNow() - lostAt > GIVE_UP_MILLIS) return reason;

      this.#enter("reconnecting");
      // Spread out, since everyone loses a relay at the same moment.
      await new Promise((resolve) => setTimeout(resolve, pause * (1 - Math.random() / 2)));
      if (this.#isOver) return "";
      pause = Math.min(pause * 2, LONGEST_RETRY_MILLIS);
      this.#since = (this.#since ?? 0) + 1;
      this.connection = new Connection(support, encryption);
    }
  }

  /** @param {FromRelay} message */
  #receive(message) {
    switch (message.type) {
      case "welcome":
        return this.#welcome(message.session_micros / 1000, message.can_publish);
      case "pass":
        this.#setting.identity.pass = message.pass;
        return this.#setting.identity.keep();
      case "moderator":
      case "ruling":
      case "chat":
      case "notice":
        return this.meeting.receive(message);
      case "video_limits":
        this.#limits = message;
        return this.#publish();
      case "send":
        return this.#outgoing.forEach((outgoing) => outgoing.obey(message));
      case "policed":
        return this.#policed(message);
      case "pong":
        return this.#setting.encryption?.setClock(
          this.#clock.hear(message.sent, message.session_micros / 1000, localNow()),
        );
      default:
        return this.#updateRoster(message);
    }
  }

  /**
   * @param {number} sessionTime
   * @param {boolean} canPublish
   */
  #welcome(sessionTime, canPublish) {
    const { connection } = this;
    const { support, encryption, devices } = this.#setting;
    this.began ||= localNow();
    this.canPublish = canPublish;
    this.roster = new Roster();
    this.demand = new Demand((message) => connection.send(message));
    this.#since = Math.max(this.#since ?? 0, Math.floor(sessionTime));
    this.#clock = new SessionClock();
    this.#limits = null;
    this.#toldMuted = false;
    this.#outgoing.clear();
    for (const [kind, sender] of connection.senders) {
      this.#outgoing.set(kind, new Outgoing(kind, sender, { connection, encryption, support }));
    }
    encryption?.setClock(sessionTime - localNow());
    if (!canPublish) devices.release();
    this.meeting.resume();
    this.#enter("connected");
    this.#publish();
  }

  #publish() {
    if (this.state !== "connected" || !this.canPublish) return;
    const { tracks, muted } = this.#setting.devices;
    for (const [kind, outgoing] of this.#outgoing) outgoing.follow(tracks[kind], this.#limits);
    if (muted !== this.#toldMuted) this.connection.send({ type: "muted", muted });
    this.#toldMuted = muted;
  }

  /** @param {{stream: number, closed: boolean, reason: string}} message */
  #policed({ stream, closed, reason }) {
    const [kind] = [...this.#outgoing].find(([, outgoing]) => outgoing.stream === stream) ?? [];
    if (!kind) return;
    if (closed) this.#setting.devices.close(kind);
    this.tell(`The relay ${closed ? "stopped" : "limited"} your ${kind}: ${reason}`);
  }

  /** @param {FromRelay} message */
  #updateRoster(message) {
    if ("participant" in message && message.participant === this.connection.participant) return;
    const { encryption } = this.#setting;
    const { streams } = this.roster;
    const before = [...streams.keys()];
    this.roster.apply(message);
    for (const ended of before.filter((stream) => !streams.has(stream))) {
      this.demand.forget(ended);
      this.#keying.run(() => encryption?.close(ended));
    }
    const added = message.type === "publish" && streams.get(message.stream);
    if (added) {
      this.#keying.run(async () => {
        added.wrongSecret = encryption ? !(await encryption.open(added)) : Boolean(added.key_info);
        if (added.wrongSecret) this.changed();
      });
    }
    this.changed();
  }

  /** @param {Call["state"]} state */
  #enter(state) {
    if (this.#isOver) return;
    this.state = state;
    this.changed();
  }
}
