// The desktop window's icons: strokes on a grid of 24.

const MICROPHONE = "M9 6a3 3 0 0 1 6 0v5.5a3 3 0 0 1-6 0zM5.2 11.5a6.8 6.8 0 0 0 13.6 0M12 18.3v3.2";
const CAMERA =
  "M5 6h8.5A2.5 2.5 0 0 1 16 8.5v7a2.5 2.5 0 0 1-2.5 2.5H5a2.5 2.5 0 0 1-2.5-2.5v-7A2.5 2.5 0 0 1 5 6M16 10.5l5.5-3v9l-5.5-3";
const SLASH = "M3.5 3l17 18";
const PADLOCK = "M6.5 11h11a2 2 0 0 1 2 2v6a2 2 0 0 1-2 2h-11a2 2 0 0 1-2-2v-6a2 2 0 0 1 2-2M7.7 11V7.5";
const KNOB = "m-1.6 0a1.6 1.6 0 1 0 3.2 0a1.6 1.6 0 1 0-3.2 0h3";

/** @type {Record<string, string>} */
const PATHS = {
  microphone: MICROPHONE,
  "microphone-off": MICROPHONE + SLASH,
  camera: CAMERA,
  "camera-off": CAMERA + SLASH,
  screen:
    "M4.5 4h15a2 2 0 0 1 2 2v9a2 2 0 0 1-2 2h-15a2 2 0 0 1-2-2V6a2 2 0 0 1 2-2M8 20.5h8M12 13.5V8M9.3 10.3 12 7.6l2.7 2.7",
  link: "M10 17H7A5 5 0 0 1 7 7h3M14 7h3a5 5 0 0 1 0 10h-3M8 12h8",
  sliders: `M3.5 6h17M3.5 12h17M3.5 18h17M15 6${KNOB}M8 12${KNOB}M14 18${KNOB}`,
  "hang-up": "M2.8 12.2a15 15 0 0 1 18.4 0l-.8 2.4-2.6-1v-3M6.2 10.6v3l-2.6 1-.8-2.4",
  lock: `${PADLOCK}a4.3 4.3 0 0 1 8.6 0V11`,
  unlocked: `${PADLOCK}a4.3 4.3 0 0 1 7.6-2.8`,
  pin: "M9 4v6l-3 5h12l-3-5V4M7.5 3.5h9M12 15v6.5",
  warning: "M2.5 12a9.5 9.5 0 1 0 19 0a9.5 9.5 0 1 0-19 0M12 7.3v5.2M12 16.3v.4",
  hand: "M8 13V5.5a1.5 1.5 0 0 1 3 0V11V4a1.5 1.5 0 0 1 3 0v7V5.5a1.5 1.5 0 0 1 3 0V12V8.5a1.5 1.5 0 0 1 3 0V15c0 4-2.5 6.5-6.5 6.5-3 0-4.5-1.5-6-4L4.3 13a1.5 1.5 0 0 1 2.4-1.7L8 13",
  people: "M5.5 8a3.5 3.5 0 1 0 7 0a3.5 3.5 0 1 0-7 0M2.5 20a6.5 5.5 0 0 1 13 0M16 4.7a3.5 3.5 0 0 1 0 6.6M18 15a6 5.5 0 0 1 3.5 5",
  chat: "M5 4.5h14a2 2 0 0 1 2 2v9a2 2 0 0 1-2 2H9.5L5 21v-3.5a2 2 0 0 1-2-2v-9a2 2 0 0 1 2-2",
  weak: "M3.5 20.5h17v-17zM8.5 20.5v-4.5",
  check: "M5 12.5l5 5L19 7",
  close: "M6 6l12 12M18 6 6 18",
};

/**
 * @param {SVGElement} svg
 * @param {string} name
 */
export function drawIcon(svg, name) {
  if (svg.dataset.icon === name && svg.firstChild) return;
  const path = document.createElementNS("http://www.w3.org/2000/svg", "path");
  path.setAttribute("d", PATHS[name]);
  svg.dataset.icon = name;
  svg.setAttribute("viewBox", "0 0 24 24");
  svg.setAttribute("aria-hidden", "true");
  svg.replaceChildren(path);
}

/**
 * Draws the icons that the markup names.
 * @param {ParentNode} within
 */
export function drawIcons(within) {
  for (const svg of within.querySelectorAll("svg")) {
    if (svg.dataset.icon) drawIcon(svg, svg.dataset.icon);
  }
}
