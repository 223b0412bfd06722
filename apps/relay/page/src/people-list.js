// Who is in the call and how they are, with a moderator's buttons.

import { find, instantiate, setText, showInitial } from "./dom.js";
import { drawIcons } from "./icons.js";
import { clean, isolated } from "./text.js";

/** @typedef {Omit<import("./roster.js").Person, "since"> & {isOwn?: boolean, speaking?: boolean}} Entry */

export class PeopleList {
  #call;
  #list = find("#people ul");
  #lock = find("#lock");
  /** @type {HTMLDialogElement} */
  #question = find("#removal");
  /**
   * In the order that they came, and never moved, so that no button slides under a moderator's finger.
   * @type {Map<number, HTMLElement>}
   */
  #rows = new Map();

  /** @param {import("./call.js").Call} call */
  constructor(call) {
    this.#call = call;
    this.#list.replaceChildren();
    this.#lock.onclick = () => call.meeting.rule(call.meeting.rulings.locked ? "unlocked" : "locked");
    find("#spare").onclick = () => this.#question.close();
  }

  /** @param {Entry[]} entries */
  show(entries) {
    const { isModerator, rulings } = this.#call.meeting;
    const present = new Set(entries.map(({ id }) => id));
    for (const [id, row] of this.#rows) {
      if (present.has(id)) continue;
      if (row.contains(document.activeElement)) find("#panel h2").focus();
      row.remove();
      this.#rows.delete(id);
    }
    for (const entry of entries) this.#fill(this.#rows.get(entry.id) ?? this.#addRow(entry), entry);
    this.#lock.hidden = !isModerator;
    setText(this.#lock, rulings.locked ? "Unlock the room" : "Lock the room");
    // A ruling would be lost while the call is reconnecting.
    for (const button of find("#people").querySelectorAll("button")) button.disabled = this.#call.state !== "connected";
    if (this.#call.state !== "connected") this.#question.close();
  }

  close() {
    this.#question.close();
  }

  /**
   * @param {HTMLElement} row
   * @param {Entry} entry
   */
  #fill(row, { id, name, isOwn, speaking, muted, hand, weak, moderator }) {
    const { isModerator, rulings } = this.#call.meeting;
    const silenced = rulings.verdictOn(id) === "silenced";
    const states = [
      isOwn && "You",
      moderator && "Moderator",
      hand && "Hand raised",
      silenced ? "Muted by a moderator" : muted ? "Muted" : speaking && "Speaking",
      weak && "Weak connection",
    ];
    showInitial(find(".initial", row), name);
    setText(find("bdi", row), clean(name));
    setText(find("small", row), states.filter(Boolean).join(" · "));
    row.classList.toggle("speaking", Boolean(speaking));
    for (const [icon, holds] of Object.entries({ hand, weak, "microphone-off": muted || silenced })) {
      find(`[data-icon="${icon}"]`, row).toggleAttribute("hidden", !holds);
    }
    const [silence, remove] = [find(".silence", row), find(".remove", row)];
    find(".rulings", row).hidden = !isModerator || Boolean(isOwn && !silenced);
    remove.hidden = Boolean(isOwn);
    setText(silence, silenced ? "Allow to speak" : "Mute");
    silence.ariaLabel = silenced ? `Allow ${isolated(name)} to speak` : `Mute ${isolated(name)}`;
    remove.ariaLabel = `Remove ${isolated(name)}`;
  }

  /** @param {Entry} entry */
  #addRow({ id, name, isOwn }) {
    const { meeting } = this.#call;
    const row = instantiate("#person");
    drawIcons(row);
    find(".silence", row).onclick = () => {
      meeting.rule(meeting.rulings.verdictOn(id) === "silenced" ? "freed" : "silenced", id);
    };
    find(".remove", row).onclick = () => this.#askToRemove(id, name);
    this.#rows.set(id, row);
    this.#list[isOwn ? "prepend" : "append"](row);
    return row;
  }

  /**
   * @param {number} id
   * @param {string} name
   */
  #askToRemove(id, name) {
    setText(find("h2", this.#question), `Remove ${isolated(name)}?`);
    find("#remove").onclick = () => {
      this.#call.meeting.rule("removed", id);
      this.#question.close();
    };
    this.#question.showModal();
  }
}
