import { find, instantiate, setText, showInitial } from "./dom.js";
import { drawIcons } from "./icons.js";
import { framing } from "./layout.js";

/** @import { Subject } from "./subjects.js" */

const USUAL_PICTURE = { width: 16, height: 9 };

/** One picture, with its name and its state. */
export class Tile {
  element = instantiate("#tile");
  #pin = find(".pin", this.element);
  /** @type {HTMLVideoElement | null} */
  #video = null;
  /** @type {{track: MediaStreamTrack | null, stream?: number}} */
  #playing = { track: null };
  #onChange;

  /**
   * @param {() => void} onChange The picture came or changed its size, so the tile should be shown again.
   * @param {() => void} [onPin]
   */
  constructor(onChange, onPin = () => {}) {
    this.#onChange = onChange;
    this.#pin.addEventListener("click", onPin);
    this.element.addEventListener("dblclick", ({ target }) => this.#pin.hidden || target === this.#pin || onPin());
    drawIcons(this.element);
  }

  /** @param {Subject} subject */
  show(subject) {
    const { element } = this;
    const { kind, name, title, muted = false, speaking = false, hand = false } = subject;
    this.#play(subject);
    const state = subject.state ?? (this.#video?.videoWidth ? null : "Waiting for video…");
    element.dataset.kind = kind;
    element.classList.toggle("speaking", speaking);
    element.ariaLabel = [title, muted && "muted", hand && "hand raised", state].filter(Boolean).join(", ");
    find(".hand", element).hidden = !hand;
    setText(find(".name span", element), title);
    find(".name svg", element).toggleAttribute("hidden", !muted);
    find(".stand-in", element).hidden = state === null;
    setText(find(".state", element), state ?? "");
    showInitial(find(".initial", element), name);
  }

  /**
   * @param {string} title
   * @param {{canPin: boolean, pinned: boolean}} pinning
   */
  showPin(title, { canPin, pinned }) {
    this.#pin.hidden = !canPin;
    this.#pin.setAttribute("aria-label", `Pin ${title}`);
    this.#pin.setAttribute("aria-pressed", String(pinned));
  }

  /**
   * Gives the height in device pixels that its picture needs.
   * @param {Subject} subject
   * @param {import("./layout.js").Rect} rect
   */
  place({ kind, stream }, rect) {
    const { x, y, width, height } = rect;
    Object.assign(this.element.style, { left: `${x}px`, top: `${y}px`, width: `${width}px`, height: `${height}px` });
    const playing = this.#video?.videoWidth ? { width: this.#video.videoWidth, height: this.#video.videoHeight } : null;
    // The declared shape goes first, since each layer's is rounded differently.
    const frame = framing(stream?.layers?.at(-1) ?? playing ?? USUAL_PICTURE, rect, kind === "camera");
    this.element.classList.toggle("cropped", frame.crops);
    return Math.round(frame.height * devicePixelRatio);
  }

  remove() {
    this.#stop();
    this.element.remove();
  }

  /** @param {Subject} subject */
  #play({ track, stream, isOwn }) {
    if (track === this.#playing.track && stream?.stream === this.#playing.stream) return;
    this.#stop();
    this.#playing = { track, stream: stream?.stream };
    if (!track) return;
    this.#video = Object.assign(document.createElement("video"), {
      className: isOwn ? "own" : "remote",
      muted: true,
      autoplay: true,
      playsInline: true,
      srcObject: new MediaStream([track]),
    });
    this.#video.addEventListener("resize", this.#onChange);
    this.element.prepend(this.#video);
  }

  #stop() {
    if (this.#video) this.#video.srcObject = null;
    this.#video?.remove();
    this.#video = null;
  }
}
