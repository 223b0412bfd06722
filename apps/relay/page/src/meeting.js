// What goes on in a call beside its media: chat, this page's hand, and moderation.

import { Chat } from "./chat.js";
import { guestLink } from "./link.js";
import { Rulings } from "./rulings.js";
import { Serial } from "./serial.js";

/** @import { Call, Setting } from "./call.js" */
/** @import { AboutMeeting, Ruling, Verdict } from "./protocol.js" */

const FREED = "A moderator lets you speak. Unmute when you are ready.";

/** Its call dispatches its changes. */
export class Meeting {
  chat;
  rulings = new Rulings();
  handRaised = false;
  isModerator = false;
  /** The link to give guests, which for a moderator is known only once the relay has let them in. */
  invitation;
  /** The last message, if the relay turned it down. */
  unsent = "";

  #call;
  #setting;
  #chatting = new Serial();
  #lastSaid = "";

  /**
   * @param {Call} call
   * @param {Setting} setting
   */
  constructor(call, setting) {
    this.#call = call;
    this.#setting = setting;
    this.chat = new Chat(setting.link);
    this.invitation = guestLink(setting.link, null);
  }

  get isSilenced() {
    return this.rulings.verdictOn(this.#me.id) === "silenced";
  }

  get #me() {
    return { id: this.#call.connection.participant, name: this.#call.connection.name };
  }

  /** For each new connection. */
  resume() {
    this.isModerator = false;
    this.rulings.suspend();
    if (this.handRaised) this.#call.connection.send({ type: "hand", raised: true });
  }

  /** @param {string} text */
  say(text) {
    this.#lastSaid = text;
    const [author, { connection }] = [this.#me, this.#call];
    this.#chatting.run(async () => {
      const said = await this.chat.write(author, text);
      if (said) connection.send({ type: "chat", ...said });
    });
  }

  toggleHand() {
    this.handRaised = !this.handRaised;
    this.#call.connection.send({ type: "hand", raised: this.handRaised });
    this.#call.changed();
  }

  /**
   * It takes effect when the relay sends it back.
   * @param {Verdict} verdict
   * @param {number} [participant]
   */
  rule(verdict, participant) {
    if (this.isModerator) this.#call.connection.send({ type: "ruling", verdict, participant });
  }

  /** @param {AboutMeeting} message */
  receive(message) {
    switch (message.type) {
      case "moderator":
        this.isModerator = true;
        this.invitation = guestLink(this.#setting.link, message.guest_token);
        for (const ruling of this.rulings.held) this.#call.connection.send(ruling);
        break;
      case "ruling":
        this.#obey(message);
        break;
      case "notice":
        this.unsent = this.#lastSaid;
        this.#call.tell(message.text);
        break;
      case "chat": {
        const { participant } = message;
        const author = participant === this.#me.id ? this.#me : this.#call.roster.people.get(participant);
        if (author) this.#chatting.run(() => this.chat.read(author, message).then(() => this.#call.changed()));
        return;
      }
    }
    this.#call.changed();
  }

  /** @param {Ruling} ruling */
  #obey(ruling) {
    const wasSilenced = this.isSilenced;
    this.rulings.apply(ruling);
    if (this.isSilenced) this.#setting.devices.mute();
    else if (wasSilenced && ruling.verdict === "freed") this.#call.tell(FREED);
  }
}
