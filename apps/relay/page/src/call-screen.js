// The screen of a call: the header, the gallery and the toolbar.

import { localNow } from "./clock.js";
import { dress } from "./controls.js";
import { find, isolated, sentence, setItems, setText, showScreen } from "./dom.js";
import { Gallery } from "./gallery.js";
import { Notices, aboutBrowser, aboutStreams } from "./notices.js";
import { Playback } from "./playback.js";
import { ownSubject, remoteSubjects } from "./subjects.js";
import { Voices } from "./voices.js";

const LEVEL_MILLIS = 100;
const COPIED_MILLIS = 2000;
const NOTICE_MILLIS = 15_000;
/** The desktop window's shortcuts, with Ctrl or Cmd. */
const SHORTCUTS = new Map([
  ["d", "audio"],
  ["e", "camera"],
]);

export class CallScreen {
  #call;
  #setting;
  #name;
  #root = find("#call");
  #gallery = new Gallery(find("#gallery"), () => this.#invalidate());
  #notices = new Notices(find(".notices", this.#root));
  #playback = new Playback(find("#sound"));
  #voices = new Voices();
  /** @type {Set<string>} */
  #passingNotices = new Set();
  #life = new AbortController();
  #isStale = false;

  /**
   * @param {import("./call.js").Call} call
   * @param {import("./call.js").Setting} setting
   * @param {string} name
   */
  constructor(call, setting, name) {
    this.#call = call;
    this.#setting = setting;
    this.#name = name;
    showScreen("call");
    this.#root.focus();
    this.#listen();
    this.#render();
  }

  close() {
    this.#life.abort();
    this.#gallery.show([]);
    this.#playback.play([]);
  }

  #listen() {
    const { signal } = this.#life;
    /** @type {(target: EventTarget, type: string, listener: (event: any) => void) => void} */
    const on = (target, type, listener) => target.addEventListener(type, listener, { signal });
    const invalidate = () => this.#invalidate();
    on(this.#call, "change", invalidate);
    on(this.#call, "notice", ({ detail }) => this.#tell(sentence(detail)));
    on(this.#setting.devices, "change", invalidate);
    on(document, "visibilitychange", invalidate);
    on(document, "click", () => this.#playback.resume());
    on(document, "keydown", (event) => this.#press(event));
    on(find("#copy"), "click", () => this.#copyLink());
    on(find("#leave"), "click", () => this.#call.leave());
    on(window, "pagehide", () => this.#call.leave());

    const resizes = new ResizeObserver(invalidate);
    resizes.observe(find("#gallery"));
    const timers = [setInterval(invalidate, 1000), setInterval(() => this.#hear(), LEVEL_MILLIS)];
    signal.addEventListener("abort", () => {
      resizes.disconnect();
      timers.forEach(clearInterval);
    });
  }

  /** By a timer, since animation frames cease in the background, where the relay must still be told. */
  #invalidate() {
    if (this.#isStale) return;
    this.#isStale = true;
    setTimeout(() => {
      this.#isStale = false;
      if (!this.#life.signal.aborted) this.#render();
    });
  }

  #render() {
    const call = this.#call;
    const { devices, support } = this.#setting;
    const subjects = remoteSubjects(call, this.#voices, support.playsAv1);
    if (call.canPublish) subjects.push(ownSubject(devices, "camera", this.#name));
    if (devices.tracks.screen) subjects.push(ownSubject(devices, "screen", this.#name));
    const wanted = this.#gallery.show(subjects);
    call.demand.want(document.hidden ? new Map() : wanted);
    find("#empty").hidden = subjects.length > 0;

    this.#playback.play(call.connection.soundSlots);
    this.#playback.setSpeaker(devices.speaker);
    this.#renderHeader();
    for (const button of this.#root.querySelectorAll("button")) {
      if (button.dataset.toggles && !call.canPublish) button.disabled = true;
    }
    this.#notices.show([
      ...(this.#playback.isBlocked
        ? ["Your browser is holding back the sound. Click or tap anywhere to hear it."]
        : []),
      ...aboutBrowser(support),
      ...devices.problems.values(),
      ...aboutStreams(call.roster),
      ...this.#passingNotices,
    ]);
  }

  #renderHeader() {
    const { began, roster, state, canPublish } = this.#call;
    const people = roster.people.size + 1;
    setText(find("#elapsed"), duration(began ? localNow() - began : 0));
    setText(find("#people"), people === 1 ? "1 person" : `${people} people`);
    const states = [
      state === "connecting" && "Connecting…",
      state === "reconnecting" && "Reconnecting…",
      !canPublish && "Watching only",
      this.#setting.devices.tracks.screen && "You are sharing your screen",
    ];
    setItems(
      find("#states"),
      states.filter((text) => typeof text === "string"),
      (textContent) => {
        const className = textContent === "Reconnecting…" ? "chip warning" : "chip";
        return Object.assign(document.createElement("span"), { className, textContent });
      },
    );
    const arrivals = [...roster.people.values()].map(({ name }) => `${isolated(name)} is in the call.`);
    setItems(find("#arrivals"), arrivals, (textContent) => Object.assign(document.createElement("p"), { textContent }));
  }

  #hear() {
    const { roster } = this.#call;
    const levels = new Map([...roster.people.keys()].map((id) => [id, 0]));
    for (const { mid, level } of this.#playback.readLevels()) {
      const person = roster.personIn(mid);
      if (person && !person.muted) levels.set(person.id, level);
    }
    if (this.#voices.hear(levels, performance.now())) this.#invalidate();
  }

  /** @param {KeyboardEvent} event */
  #press(event) {
    const kind = SHORTCUTS.get(event.key);
    if (!kind || !(event.ctrlKey || event.metaKey) || event.altKey) return;
    event.preventDefault();
    if (!event.repeat) find(`[data-toggles="${kind}"]`, this.#root).click();
  }

  async #copyLink() {
    try {
      await navigator.clipboard.writeText(this.#setting.link.href);
    } catch {
      return this.#tell("The link could not be copied. Copy this page’s whole address instead.");
    }
    dress(find("#copy"), { icon: "check", tone: "accent", name: "Copied" });
    setTimeout(() => dress(find("#copy"), { icon: "link", tone: "plain", name: "Copy link" }), COPIED_MILLIS);
  }

  /** @param {string} text */
  #tell(text) {
    this.#passingNotices.add(text);
    setTimeout(() => this.#passingNotices.delete(text), NOTICE_MILLIS);
    this.#invalidate();
  }
}

/** @param {number} millis */
function duration(millis) {
  const [hours, ...rest] = [3_600_000, 60_000, 1000].map((unit) => Math.floor(millis / unit));
  const clock = rest.map((count) => String(count % 60).padStart(2, "0")).join(":");
  return hours > 0 ? `${hours}:${clock}` : clock;
}
