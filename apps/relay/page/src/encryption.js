// The page's side of end-to-end encryption: it derives keys, and hands them to the worker.

import { announcedStreamKey, newStreamKey } from "./keys.js";

/** @import { Kind, Publication } from "./protocol.js" */
/** @import { Instruction, Role } from "./worker.js" */

export class Encryption {
  #worker = new Worker(new URL("./worker.js", import.meta.url), { type: "module" });
  #call;
  /** Settles if the worker does not load, so that no media can pass. */
  failure = new Promise((resolve) => {
    this.#worker.addEventListener("error", (event) => event instanceof ErrorEvent || resolve(event));
  });

  /**
   * @param {import("./bytes.js").Bytes} secret
   * @param {string} room
   */
  constructor(secret, room) {
    this.#call = { secret, room };
  }

  /**
   * Must be called in the task that made `end`, or Chromium lets frames past the transform.
   * @param {RTCRtpSender | RTCRtpReceiver} end
   * @param {Role} role
   */
  attach(end, role) {
    end.transform = new RTCRtpScriptTransform(this.#worker, role);
  }

  /** Forgets the last connection's streams. */
  reset() {
    this.#tell({ type: "reset" });
  }

  /** @param {number} lead How far the session clock is ahead of the local one. */
  setClock(lead) {
    this.#tell({ type: "clock", lead });
  }

  /**
   * Starts to seal one of this page's streams under a new key, and gives its `key_info`.
   * @param {{stream: number, participant: number, kind: Kind, latency?: number}} publication
   * @param {AbortSignal} signal Keeps a closed connection's key from replacing the next one's.
   */
  async seal({ stream, participant, kind, latency }, signal) {
    const { key, keyInfo } = await newStreamKey({ ...this.#call, participant, kind });
    if (!signal.aborted) this.#tell({ type: "seal", kind, stream, key, latency });
    return keyInfo;
  }

  /**
   * Starts to open another's stream. False if it was not sealed with this call's secret.
   * @param {Publication} publication
   */
  async open({ stream, participant, kind, key_info }) {
    const key = await announcedStreamKey({ ...this.#call, participant, kind }, key_info ?? "");
    this.#tell({ type: "open", stream, key });
    return key !== null;
  }

  /** @param {number} stream */
  close(stream) {
    this.#tell({ type: "open", stream, key: null });
  }

  /** @param {Instruction} instruction */
  #tell(instruction) {
    this.#worker.postMessage(instruction);
  }
}
