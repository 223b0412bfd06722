// Finding and filling the page's elements.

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
 * The relay's reasons are clauses.
 * @param {string} text
 */
export function sentence(text) {
  return text
    .trim()
    .replace(/^./, (first) => first.toUpperCase())
    .replace(/[^.!?]$/, "$&.");
}

/**
 * Someone's words for use in a sentence of ours: short, and unable to turn the text around them.
 * @param {string} name
 */
export function isolated(name) {
  const letters = [...name.replace(/[\u202a-\u202e\u2066-\u2069]/g, "")];
  return `\u2068${letters.length > 40 ? `${letters.slice(0, 39).join("")}…` : letters.join("")}\u2069`;
}
