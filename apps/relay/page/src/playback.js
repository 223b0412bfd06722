import { SLOTS } from "./protocol.js";

/** Plays every slot's sound, and reads its level. */
export class Playback {
  /** The browser wants a click before it plays anything. */
  isBlocked = false;

  #players = Array.from({ length: SLOTS }, () => new Audio());
  /** @type {RTCRtpTransceiver[]} */
  #slots = [];
  /** @type {WeakMap<RTCRtpReceiver, number>} */
  #lastHeard = new WeakMap();
  #speaker = "";

  /** @param {HTMLElement} parent */
  constructor(parent) {
    parent.replaceChildren(...this.#players);
  }

  /** @param {RTCRtpTransceiver[]} slots */
  play(slots) {
    if (slots[0] === this.#slots[0]) return;
    this.#slots = slots;
    this.#players.forEach((player, index) => {
      player.srcObject = slots[index] ? new MediaStream([slots[index].receiver.track]) : null;
    });
    this.resume();
  }

  resume() {
    this.isBlocked = false;
    for (const player of this.#players.filter(({ srcObject, paused }) => srcObject && paused)) {
      player.play().catch(({ name }) => (this.isBlocked ||= name === "NotAllowedError"));
    }
  }

  /** @param {string} deviceId */
  setSpeaker(deviceId) {
    if (deviceId === this.#speaker) return;
    this.#speaker = deviceId;
    for (const player of this.#players) player.setSinkId(deviceId).catch(reportError);
  }

  /** Each slot's level from 0 to 1. A slot keeps its last level when its packets cease, so that counts as 0. */
  readLevels() {
    return this.#slots.map(({ mid, receiver }) => {
      const [source] = receiver.getSynchronizationSources();
      const isFresh = source && source.rtpTimestamp !== this.#lastHeard.get(receiver);
      if (isFresh) this.#lastHeard.set(receiver, source.rtpTimestamp);
      return { mid, level: isFresh ? (source.audioLevel ?? 0) : 0 };
    });
  }
}
