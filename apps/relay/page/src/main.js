// From the link to the lobby, the call and its end.

import { Call } from "./call.js";
import { CallScreen } from "./call-screen.js";
import { bindControls } from "./controls.js";
import { Devices } from "./devices.js";
import { find, instantiate, showScreen } from "./dom.js";
import { Encryption } from "./encryption.js";
import { drawIcons } from "./icons.js";
import { Identity } from "./identity.js";
import { grantOf, openRoom, parseLink } from "./link.js";
import { waitInLobby } from "./lobby.js";
import { REMOVED } from "./protocol.js";
import { obstacle, probeSupport } from "./support.js";
import { isolated, sentence } from "./text.js";

/** @typedef {{title: string, text: string, canRejoin?: boolean}} Ending */

const NO_WORKER = {
  title: "Encryption did not start",
  text: "A part of this page failed to load. Check your network, and try again.",
  canRejoin: true,
};
const SHOWN_OUT = {
  title: "You were removed from the call",
  text: "A moderator, or whoever runs the relay, removed you. Your camera and microphone are off.",
};

/**
 * @param {Devices} devices
 * @returns {Promise<Ending>}
 */
async function visit(devices) {
  let link;
  try {
    link = parseLink(location.href);
  } catch (error) {
    return { title: "This link is damaged", text: /** @type {Error} */ (error).message };
  }
  const refusal = obstacle(link.secret !== null);
  if (refusal) return refusal;

  const identity = new Identity(link.token);
  // Only this way back leads to the same call after Leave.
  find("#rejoin").addEventListener("click", () => identity.keep(), { capture: true });
  const opensRooms = grantOf(link) === "rooms";
  furnish(opensRooms ? (identity.pass ? "Your call" : "Start a new call") : link.room, link.secret !== null);
  if (opensRooms) link = await openRoom(link, identity);
  const encryption = link.secret && new Encryption(link.secret, link.room);
  const support = await probeSupport();
  bindControls(devices, support);
  devices.start(support.codesAv1);
  return attend({ link, identity, support, encryption, devices });
}

/**
 * A join that fails leads back to the lobby.
 * @param {import("./call.js").Setting} setting
 * @returns {Promise<Ending>}
 */
async function attend(setting) {
  const broken = setting.encryption?.failure.then(() => null) ?? new Promise(() => {});
  for (let refusal = ""; ;) {
    const call = new Call(setting);
    const name = await Promise.race([waitInLobby(setting, refusal), broken]);
    if (name === null) return NO_WORKER;
    broken.then(() => call.leave());
    const screen = new CallScreen(call, setting, name);
    const reason = await Promise.race([call.run(name), broken]);
    screen.close();
    if (reason === null) return NO_WORKER;
    if (!reason) return { title: "You left the call", text: "Your camera and microphone are off.", canRejoin: true };
    if (reason.trim() === REMOVED) return SHOWN_OUT;
    if (call.began) return { title: "The call has ended", text: sentence(reason), canRejoin: true };
    refusal = sentence(reason);
  }
}

/**
 * @param {string} title
 * @param {boolean} isEncrypted
 */
function furnish(title, isEncrypted) {
  document.title = `${isolated(title)} · Tactus`;
  find("#room").textContent = title;
  for (const place of document.querySelectorAll(".privacy"))
    place.append(instantiate(isEncrypted ? "#sealed" : "#unsealed"));
  for (const place of document.querySelectorAll(".choices")) place.append(instantiate("#choices"));
  drawIcons(document);
}

/** @param {Ending} ending */
function showEnding({ title, text, canRejoin = false }) {
  find("#ending h1").textContent = title;
  find("#ending p").textContent = text;
  find("#rejoin").hidden = !canRejoin;
  showScreen("ending");
  find("#ending h1").focus();
}

// A browser does not load the page again for a link that differs only in its secret.
addEventListener("hashchange", () => location.reload());
find("#rejoin").addEventListener("click", () => location.reload());

const ownDevices = new Devices();
visit(ownDevices)
  .catch((error) => {
    reportError(error);
    return { title: "The page has failed", text: sentence(error.message), canRejoin: true };
  })
  .then((ending) => {
    ownDevices.release();
    showEnding(ending);
  });
