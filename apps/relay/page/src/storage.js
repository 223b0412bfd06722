/**
 * Browsers that block site data throw at the mere mention of it.
 * @template T
 * @param {"localStorage" | "sessionStorage"} area
 * @param {(storage: Storage) => T} use
 */
export function withStorage(area, use) {
  try {
    return use(window[area]);
  } catch {
    return null;
  }
}
