// The line above the tiles, and what is said to screen readers of the others.

import { localNow } from "./clock.js";
import { find, setItems, setText } from "./dom.js";
import { isolated } from "./text.js";

/**
 * @param {import("./call.js").Call} call
 * @param {boolean} isSharing
 */
export function showHeader({ began, roster, state, canPublish, meeting }, isSharing) {
  const people = roster.people.size + 1;
  setText(find("#elapsed"), duration(began ? localNow() - began : 0));
  setText(find("#headcount"), people === 1 ? "1 person" : `${people} people`);
  const states = [
    state === "connecting" && "Connecting…",
    state === "reconnecting" && "Reconnecting…",
    !canPublish && "Watching only",
    meeting.rulings.locked && "Locked",
    isSharing && "You are sharing your screen",
  ];
  setItems(
    find("#states"),
    states.filter((text) => typeof text === "string"),
    (textContent) => {
      const className = textContent === "Reconnecting…" ? "chip warning" : "chip";
      return Object.assign(document.createElement("span"), { className, textContent });
    },
  );
  const news = [...roster.people.values()].flatMap(({ name, hand }) => [
    `${isolated(name)} is in the call.`,
    ...(hand ? [`${isolated(name)} has raised a hand.`] : []),
  ]);
  setItems(find("#news"), news, (textContent) => Object.assign(document.createElement("p"), { textContent }));
}

/** @param {number} millis */
function duration(millis) {
  const [hours, ...rest] = [3_600_000, 60_000, 1000].map((unit) => Math.floor(millis / unit));
  const clock = rest.map((count) => String(count % 60).padStart(2, "0")).join(":");
  return hours > 0 ? `${hours}:${clock}` : clock;
}
