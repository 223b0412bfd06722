// The panel beside the tiles, with the people or the chat, and its buttons in the toolbar.

import { ChatLog } from "./chat-log.js";
import { find, setText } from "./dom.js";
import { PeopleList } from "./people-list.js";

const TITLES = { people: "People", chat: "Chat" };
const SIDES = /** @type {(keyof TITLES)[]} */ (Object.keys(TITLES));

export class Panel {
  #element = find("#panel");
  #people;
  #chat;
  #onChange;
  /** @type {keyof TITLES | null} */
  #side = null;

  /**
   * @param {import("./call.js").Call} call
   * @param {() => void} onChange The panel should be shown again, at once.
   */
  constructor(call, onChange) {
    this.#people = new PeopleList(call);
    this.#chat = new ChatLog(call);
    this.#onChange = onChange;
    for (const side of SIDES) buttonOf(side).onclick = () => this.#turnTo(this.#side === side ? null : side);
    find("#close-panel").onclick = () => this.#turnTo(null);
    this.#element.onkeydown = ({ key, isComposing }) => {
      if (key === "Escape" && !isComposing) this.#turnTo(null);
    };
  }

  /** @param {import("./people-list.js").Entry[]} entries */
  show(entries) {
    this.#element.hidden = this.#side === null;
    for (const side of SIDES) {
      find(`#${side}`).hidden = side !== this.#side;
      buttonOf(side).ariaExpanded = String(side === this.#side);
    }
    if (this.#side) setText(find("h2", this.#element), TITLES[this.#side]);
    if (this.#side === "people") this.#people.show(entries);
    if (this.#side === "chat") this.#chat.show();
    count("people", entries.filter(({ hand, isOwn }) => hand && !isOwn).length, "with a raised hand");
    count("chat", this.#chat.unread, "unread");
  }

  close() {
    this.#people.close();
  }

  /** @param {keyof TITLES | null} side */
  #turnTo(side) {
    const before = this.#side;
    this.#side = side;
    this.#onChange();
    if (side) find("h2", this.#element).focus();
    else if (before) buttonOf(before).focus();
    if (side === "chat") find("#message").focus();
  }
}

/** @param {keyof TITLES} side */
function buttonOf(side) {
  return find(`[aria-controls="${side}"]`);
}

/**
 * @param {keyof TITLES} side
 * @param {number} number
 * @param {string} what
 */
function count(side, number, what) {
  setText(find(".count", buttonOf(side)), number > 99 ? "99+" : number > 0 ? String(number) : "");
  buttonOf(side).ariaLabel = number > 0 ? `${TITLES[side]}, ${number} ${what}` : TITLES[side];
}
