// Finding and filling the page's elements.

import { utf8 } from "./bytes.js";

const HUES = ["#7ec8e3", "#f4a28c", "#b2a4f5", "#e9c46a", "#8ad4a0", "#f09cc4"];

/**
 * @template {Element} [T=HTMLElement]
 * @param {string} selector
 * @param {ParentNode} within
 * @returns {T}
 */
export function find(selector, within = document) {
  const element = within.querySelector(selector);
  if (!element) throw new Error(`the page has no ${selector}`);
  return /** @type {T} */ (element);
}

/** @param {string} selector A template's. */
export function instantiate(selector) {
  const { content } = /** @type {HTMLTemplateElement} */ (find(selector));
  return /** @type {HTMLElement} */ (document.importNode(find("*", content), true));
}

/**
 * Leaves equal text alone, since a live region would read it out again.
 * @param {Element} element
 * @param {string} text
 */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/**
 * Keeps one child for each text, and touches only those that come or go.
 * @param {HTMLElement} list
 * @param {string[]} texts
 * @param {(text: string) => HTMLElement} create
 */
export function setItems(list, texts, create) {
  const missing = new Set(texts);
  for (const item of /** @type {HTMLElement[]} */ ([...list.children])) {
    if (!missing.delete(item.dataset.text ?? "")) item.remove();
  }
  for (const text of missing) list.appendChild(create(text)).dataset.text = text;
}

/** @param {"lobby" | "call" | "ending"} id */
export function showScreen(id) {
  for (const screen of document.querySelectorAll("main")) screen.hidden = screen.id !== id;
}

/**
 * The disc that stands for someone, in the colour that the window gives their name.
 * @param {HTMLElement} disc
 * @param {string} name
 */
export function showInitial(disc, name) {
  setText(disc, name.match(/[\p{L}\p{N}]/u)?.[0].toUpperCase() ?? "?");
  disc.style.background = HUES[utf8(name).reduce((seed, byte) => (seed * 31 + byte) >>> 0, 0) % HUES.length];
}
