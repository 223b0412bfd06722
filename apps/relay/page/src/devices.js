// The microphone, the camera and the shared screen.

import { KINDS } from "./protocol.js";

/** @import { Kind } from "./protocol.js" */

const NAMES = { audio: "microphone", camera: "camera", screen: "screen" };
const CAMERA = { width: 1280, height: 720, frameRate: 30 };
const MICROPHONE = { channelCount: 1, echoCancellation: true };
const SCREEN = { frameRate: 15 };

/** Dispatches `change`. */
export class Devices extends EventTarget {
  /** @type {Record<Kind, MediaStreamTrack | null>} */
  tracks = { audio: null, camera: null, screen: null };
  /**
   * Why a source could not be had, and what to do about it.
   * @type {Map<Kind, string>}
   */
  problems = new Map();
  /** The id of the device that plays the call, which is empty for the system's choice. */
  speaker = "";

  #wantsMuted = false;
  /** @type {Map<Kind, string>} */
  #chosen = new Map();
  /** Counts what was asked of each source, so that a slow answer can't undo a later request. */
  #requests = { audio: 0, camera: 0, screen: 0 };

  get muted() {
    return this.#wantsMuted || !this.tracks.audio;
  }

  /**
   * Asks for both devices in one prompt, and then for each alone, since one may be missing or blocked.
   * @param {boolean} withCamera
   */
  async start(withCamera) {
    if (!withCamera) return this.open("audio");
    const asked = { ...this.#requests };
    const both = await navigator.mediaDevices.getUserMedia({ audio: MICROPHONE, video: CAMERA }).catch(() => null);
    for (const kind of /** @type {const} */ (["audio", "camera"])) {
      const track = (kind === "audio" ? both?.getAudioTracks() : both?.getVideoTracks())?.[0];
      if (asked[kind] !== this.#requests[kind]) track?.stop();
      else if (track) this.#adopt(kind, track);
      else await this.open(kind);
    }
  }

  /** @param {Kind} kind */
  async open(kind) {
    const request = ++this.#requests[kind];
    // A phone runs one camera at a time, and Firefox one microphone.
    this.tracks[kind]?.stop();
    try {
      const [track] = (await this.#capture(kind)).getTracks();
      if (request === this.#requests[kind]) this.#adopt(kind, track);
      else track.stop();
    } catch (error) {
      if (request !== this.#requests[kind]) return;
      this.#chosen.delete(kind);
      this.close(kind, explain(kind, /** @type {Error} */ (error)));
    }
  }

  /**
   * Releases the device.
   * @param {Kind} kind
   * @param {string | null} problem
   */
  close(kind, problem = null) {
    this.#requests[kind] += 1;
    this.tracks[kind]?.stop();
    this.tracks[kind] = null;
    if (problem) this.problems.set(kind, problem);
    else this.problems.delete(kind);
    this.#changed();
  }

  release() {
    for (const kind of KINDS) this.close(kind);
  }

  /** @param {Kind} kind */
  toggle(kind) {
    if (kind === "audio") this.#wantsMuted = !this.muted;
    const track = this.tracks[kind];
    if (!track) return void this.open(kind);
    if (kind !== "audio") return this.close(kind);
    track.enabled = !this.#wantsMuted;
    this.#changed();
  }

  mute() {
    if (!this.muted) this.toggle("audio");
    this.#wantsMuted = true;
  }

  /**
   * A camera that was turned off stays off.
   * @param {Kind | "speaker"} kind
   * @param {string} deviceId
   */
  choose(kind, deviceId) {
    if (kind === "speaker") {
      this.speaker = deviceId;
      return this.#changed();
    }
    this.#chosen.set(kind, deviceId);
    if (this.tracks[kind] || this.problems.has(kind)) this.open(kind);
  }

  /** @param {Kind | "speaker"} kind */
  choiceOf(kind) {
    if (kind === "speaker") return this.speaker;
    return this.#chosen.get(kind) ?? this.tracks[kind]?.getSettings().deviceId;
  }

  /** @param {Kind} kind */
  #capture(kind) {
    if (kind === "screen") return navigator.mediaDevices.getDisplayMedia({ video: SCREEN });
    const chosen = this.#chosen.get(kind);
    const device = chosen ? { deviceId: { exact: chosen } } : {};
    const wanted = kind === "audio" ? { audio: { ...MICROPHONE, ...device } } : { video: { ...CAMERA, ...device } };
    return navigator.mediaDevices.getUserMedia(wanted);
  }

  /**
   * @param {Kind} kind
   * @param {MediaStreamTrack} track
   */
  #adopt(kind, track) {
    if (kind === "audio") track.enabled = !this.#wantsMuted;
    if (kind === "screen") track.contentHint = "detail";
    track.addEventListener("ended", () => {
      this.#chosen.delete(kind);
      const problem = `Your ${NAMES[kind]} was disconnected. Turn it on again, or choose another.`;
      this.close(kind, kind === "screen" ? null : problem);
    });
    this.tracks[kind] = track;
    this.problems.delete(kind);
    this.#changed();
  }

  #changed() {
    this.dispatchEvent(new Event("change"));
  }
}

/**
 * @param {Kind} kind
 * @param {Error} error
 */
function explain(kind, { name, message }) {
  if (kind === "screen") {
    const wasCancelled = name === "NotAllowedError" && !/system/i.test(message);
    return wasCancelled ? null : "Your screen can’t be shared. Let this browser record it in your system’s settings.";
  }
  const device = NAMES[kind];
  switch (name) {
    case "NotAllowedError":
    case "SecurityError":
      return `Your ${device} is blocked. Allow it with the icon beside the page’s address, then turn it on here.`;
    case "NotFoundError":
    case "OverconstrainedError":
      return `No ${device} was found. Plug one in and turn it on here, or go on without.`;
    default:
      return `Your ${device} did not start. Close other programs that use it, then turn it on here.`;
  }
}
