// Words from elsewhere, made fit to show.

const MAX_LETTERS = 1000;
const MAX_NAME_LETTERS = 40;
/** These break a line, turn the text around them, or are half a letter. */
const CONTROLS = /[\p{Cc}\p{Cs}\u2028-\u202e\u2066-\u2069]/gu;
const BLANK = /^[\s\p{Default_Ignorable_Code_Point}\u2800]*$/u;
/** Enough of these pile up over other lines. */
// eslint-disable-next-line no-misleading-character-class
const MARKS = /[\u0300-\u036f\u0483-\u0489\u1ab0-\u1aff\u1dc0-\u1dff\u20d0-\u20ff\ufe20-\ufe2f]{5,}/gu;

/**
 * One line of bounded length, as native clients make it. Empty if none of it would show.
 * @param {string} text
 */
export function clean(text) {
  const letters = [...text.replace(CONTROLS, " ").replace(MARKS, (marks) => marks.slice(0, 4))];
  const line = letters.slice(0, MAX_LETTERS).join("").trim();
  return BLANK.test(line) ? "" : line;
}

/**
 * A name for use in a sentence of ours: short, and unable to turn the text around it.
 * @param {string} name
 */
export function isolated(name) {
  const letters = [...clean(name)];
  if (letters.length > MAX_NAME_LETTERS) letters.splice(MAX_NAME_LETTERS - 1, Infinity, "…");
  return `\u2068${letters.join("")}\u2069`;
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
