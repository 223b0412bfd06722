// The screen of a call: the header, the gallery, the panel and the toolbar.

import { dress } from "./controls.js";
import { find, showScreen } from "./dom.js";
import { Gallery } from "./gallery.js";
import { showHeader } from "./header.js";
import { Notices, aboutBrowser, aboutStreams } from "./notices.js";
import { Panel } from "./panel.js";
import { Playback } from "./playback.js";
import { ownSubject, remoteSubjects } from "./subjects.js";
import { sentence } from "./text.js";
import { Voices } from "./voices.js";

const LEVEL_MILLIS = 100;
const COPIED_MILLIS = 2000;
const NOTICE_MILLIS = 15_000;
/** The desktop window's shortcuts, with Ctrl or Cmd. */
const SHORTCUTS = new Map([
  ["d", "audio"],
  ["e", "camera"],
]);
/** @type {Record<"up" | "down", import("./controls.js").Look>} */
const HAND = {
  up: { icon: "hand", tone: "accent", name: "Lower hand" },
  down: { icon: "hand", tone: "plain", name: "Raise hand" },
};
const SILENCED = "A moderator has muted you, and only they can let you speak again. Raise your hand to ask.";

export class CallScreen {
  #call;
  #setting;
  #name;
  #root = find("#call");
  #gallery = new Gallery(find("#gallery"), () => this.#invalidate());
  #panel;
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
    this.#panel = new Panel(call, () => this.#render());
    showScreen("call");
    this.#root.focus();
    this.#listen();
    this.#render();
  }

  close() {
    this.#life.abort();
    this.#panel.close();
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
    on(find("#hand"), "click", () => this.#call.meeting.toggleHand());
    on(find("#leave"), "click", () => {
      this.#call.leave();
      if (!this.#call.meeting.isSilenced) this.#setting.identity.forget();
    });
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
    this.#panel.show(this.#entries());
    const subjects = remoteSubjects(call, this.#voices, support.playsAv1);
    if (call.canPublish) subjects.push({ ...ownSubject(devices, "camera", this.#name), hand: call.meeting.handRaised });
    if (devices.tracks.screen) subjects.push(ownSubject(devices, "screen", this.#name));
    const wanted = this.#gallery.show(subjects);
    call.demand.want(document.hidden ? new Map() : wanted);
    find("#empty").hidden = subjects.length > 0;

    this.#playback.play(call.connection.soundSlots);
    this.#playback.setSpeaker(devices.speaker);
    showHeader(call, devices.tracks.screen !== null);
    this.#renderToolbar();
    this.#notices.show([
      ...(call.meeting.isSilenced ? [SILENCED] : []),
      ...(this.#playback.isBlocked
        ? ["Your browser is holding back the sound. Click or tap anywhere to hear it."]
        : []),
      ...aboutBrowser(support),
      ...devices.problems.values(),
      ...aboutStreams(call.roster),
      ...this.#passingNotices,
    ]);
  }

  #renderToolbar() {
    const { canPublish, meeting } = this.#call;
    /** @type {(selector: string) => HTMLButtonElement} */
    const button = (selector) => find(selector, this.#root);
    for (const kind of ["camera", "screen"]) button(`[data-toggles=${kind}]`).disabled ||= !canPublish;
    button("[data-toggles=audio]").disabled = !canPublish || meeting.isSilenced;
    button("#copy").disabled = !meeting.invitation;
    button("#hand").disabled = !canPublish;
    dress(button("#hand"), HAND[meeting.handRaised ? "up" : "down"]);
  }

  /** Watchers are not listed. */
  #entries() {
    const { roster, connection, meeting, canPublish, began } = this.#call;
    const others = [...roster.people.values()].map((it) => ({ ...it, speaking: this.#voices.isSpeaking(it.id) }));
    const { participant: id, name } = connection;
    const status = { muted: this.#setting.devices.muted, hand: meeting.handRaised, moderator: meeting.isModerator };
    return began && id && canPublish ? [{ id, name, isOwn: true, weak: false, ...status }, ...others] : others;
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
    const { invitation } = this.#call.meeting;
    try {
      await navigator.clipboard.writeText(invitation ?? "");
    } catch {
      // Not the page's own address, which may be a moderator's.
      return void prompt("Copy this link for your guests:", invitation ?? "");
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
