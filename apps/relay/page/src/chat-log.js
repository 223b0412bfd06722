// The messages so far, and the box for the next.

import { find, instantiate } from "./dom.js";
import { clean } from "./text.js";

/** Within this many pixels of the end, the reader is taken to follow the chat. */
const FOLLOW_PIXELS = 40;

export class ChatLog {
  #call;
  #log = find("#messages");
  /** @type {HTMLInputElement} */
  #field = find("#message");
  /** The number of the last message that is on show. */
  #shown = 0;
  #isFollowing = true;

  /** @param {import("./call.js").Call} call */
  constructor(call) {
    this.#call = call;
    const log = this.#log;
    log.replaceChildren();
    log.onscroll = () => (this.#isFollowing = log.scrollHeight - log.scrollTop - log.clientHeight < FOLLOW_PIXELS);
    find("#chat form").onsubmit = (event) => {
      event.preventDefault();
      call.meeting.say(this.#field.value);
      this.#field.value = "";
      this.#isFollowing = true;
    };
  }

  get unread() {
    return (this.#call.meeting.chat.messages.at(-1)?.number ?? 0) - this.#shown;
  }

  show() {
    const { meeting, canPublish, state, connection } = this.#call;
    const [log, { messages }] = [this.#log, meeting.chat];
    for (const { number, author, text } of messages.filter((message) => message.number > this.#shown)) {
      const item = log.appendChild(instantiate("#said"));
      item.classList.toggle("own", author.id === connection.participant);
      find("strong", item).textContent = clean(author.name);
      find("p", item).textContent = text;
      this.#shown = number;
      if (log.childElementCount > messages.length) log.firstElementChild?.remove();
    }
    if (this.#isFollowing) log.scrollTop = log.scrollHeight;
    if (meeting.unsent) this.#field.value ||= meeting.unsent;
    meeting.unsent = "";
    this.#field.disabled = !canPublish;
    this.#field.placeholder = canPublish ? "Message everyone" : "Watchers can only read";
    // Enter then does nothing either, so the words wait in their box.
    /** @type {HTMLButtonElement} */ (find("#chat button")).disabled = !canPublish || state !== "connected";
  }
}
