// The screen before the call: a preview, a name and a choice of devices.

import { find, setText, showScreen } from "./dom.js";
import { Notices, aboutBrowser } from "./notices.js";
import { withStorage } from "./storage.js";
import { ownSubject } from "./subjects.js";
import { Tile } from "./tile.js";

const NAME_KEY = "tactus.name";
const NAMELESS = "Guest";

/**
 * Shows the lobby until the user joins, and gives their name.
 * @param {import("./call.js").Setting} setting
 * @param {string} refusal Why the last try failed, if it did.
 * @returns {Promise<string>}
 */
export async function waitInLobby({ devices, support }, refusal) {
  /** @type {HTMLInputElement} */
  const field = find("#name");
  const notices = new Notices(find("#lobby .notices"));
  const preview = new Tile(render);
  function render() {
    preview.show(ownSubject(devices, "camera", field.value.trim() || NAMELESS));
    notices.show([...aboutBrowser(support), ...devices.problems.values()]);
  }

  field.value ||= withStorage("localStorage", (storage) => storage.getItem(NAME_KEY)) ?? "";
  field.addEventListener("input", render);
  devices.addEventListener("change", render);
  find("#preview").replaceChildren(preview.element);
  render();
  showScreen("lobby");
  setText(find("#refusal"), refusal);
  field.focus();

  await new Promise((resolve) => {
    find("#lobby form").onsubmit = (event) => resolve(event.preventDefault());
  });
  field.removeEventListener("input", render);
  devices.removeEventListener("change", render);
  preview.remove();
  setText(find("#refusal"), "");
  const name = field.value.trim();
  withStorage("localStorage", (storage) => storage.setItem(NAME_KEY, name));
  return name || NAMELESS;
}
