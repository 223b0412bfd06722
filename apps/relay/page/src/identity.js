// Who this tab is to the relay. It outlives a reload, so that one gets back into a locked room or one's own.

import { randomBytes, toBase64Url } from "./bytes.js";
import { SECRET_BYTES } from "./link.js";
import { withStorage } from "./storage.js";

const KEY_BYTES = 24;

export class Identity {
  key = toBase64Url(randomBytes(KEY_BYTES));
  /** For a room that this tab opens. */
  secret = toBase64Url(randomBytes(SECRET_BYTES));
  /** @type {string | null} */
  pass = null;
  #item;

  /** @param {string} token */
  constructor(token) {
    this.#item = `tactus.identity.${token}`;
    Object.assign(
      this,
      withStorage("sessionStorage", (storage) => JSON.parse(storage.getItem(this.#item) ?? "{}")),
    );
  }

  keep() {
    withStorage("sessionStorage", (storage) => storage.setItem(this.#item, JSON.stringify(this)));
  }

  /** The link's next use in this tab is a new call. */
  forget() {
    withStorage("sessionStorage", (storage) => storage.removeItem(this.#item));
  }
}
