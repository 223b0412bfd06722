// The buttons and lists that work the devices, in the lobby and in the call.

import { find, setText } from "./dom.js";
import { drawIcon } from "./icons.js";
import { KINDS } from "./protocol.js";

/** @import { Devices } from "./devices.js" */
/** @typedef {{icon: string, tone: "plain" | "accent" | "danger", name: string}} Look */

/** @type {Record<import("./protocol.js").Kind, {on: Look, off: Look}>} */
const LOOKS = {
  audio: {
    on: { icon: "microphone", tone: "plain", name: "Mute" },
    off: { icon: "microphone-off", tone: "danger", name: "Unmute" },
  },
  camera: {
    on: { icon: "camera", tone: "plain", name: "Stop video" },
    off: { icon: "camera-off", tone: "danger", name: "Start video" },
  },
  screen: {
    on: { icon: "screen", tone: "accent", name: "Stop sharing" },
    off: { icon: "screen", tone: "plain", name: "Share" },
  },
};

const LISTS = /** @type {const} */ ({ camera: "videoinput", audio: "audioinput", speaker: "audiooutput" });

/**
 * @param {HTMLElement} button
 * @param {Look} look
 */
export function dress(button, { icon, tone, name }) {
  drawIcon(find("svg", button), icon);
  setText(find("span", button), name);
  button.dataset.tone = tone;
}

/**
 * @param {Devices} devices
 * @param {import("./support.js").Support} support
 */
export function bindControls(devices, { codesAv1 }) {
  for (const kind of KINDS) {
    for (const button of document.querySelectorAll("button")) {
      if (button.dataset.toggles !== kind) continue;
      const isOn = () => (kind === "audio" ? !devices.muted : devices.tracks[kind] !== null);
      const update = () => dress(button, LOOKS[kind][isOn() ? "on" : "off"]);
      button.disabled = kind !== "audio" && !codesAv1;
      button.hidden = kind === "screen" && !navigator.mediaDevices.getDisplayMedia;
      button.addEventListener("click", () => devices.toggle(kind));
      devices.addEventListener("change", update);
      update();
    }
  }
  for (const select of document.querySelectorAll("select")) {
    select.addEventListener("change", () => devices.choose(kindOf(select), select.value));
  }
  // Devices get their names only once one is allowed.
  devices.addEventListener("change", () => listDevices(devices));
  navigator.mediaDevices.addEventListener("devicechange", () => listDevices(devices));
  listDevices(devices);
}

/** @param {Devices} devices */
async function listDevices(devices) {
  const all = await navigator.mediaDevices.enumerateDevices();
  for (const select of document.querySelectorAll("select")) {
    const kind = kindOf(select);
    const found = all.filter((device) => device.kind === LISTS[kind] && device.deviceId);
    const options = found.map(({ label, deviceId }, index) => {
      return new Option(label || `Device ${index + 1}`, deviceId, false, deviceId === devices.choiceOf(kind));
    });
    const isSpeaker = kind === "speaker";
    if (isSpeaker && !found.some(({ deviceId }) => deviceId === "default")) options.unshift(new Option("Default", ""));
    select.replaceChildren(...(options.length > 0 ? options : [new Option("None available")]));
    select.disabled = found.length === 0;
    const label = /** @type {HTMLElement} */ (select.parentElement);
    label.hidden = isSpeaker && (select.disabled || !("setSinkId" in HTMLMediaElement.prototype));
  }
}

/** @param {HTMLSelectElement} select */
function kindOf(select) {
  return /** @type {keyof LISTS} */ (select.dataset.chooses);
}
