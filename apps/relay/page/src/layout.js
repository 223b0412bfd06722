// Which tiles are on show, and where. The geometry is the desktop window's.

/** @import { Size } from "./protocol.js" */
/** @typedef {{x: number, y: number} & Size} Rect */

export const MOST_TILES = 9;

const GAP = 10;
const ASPECT = 16 / 9;
/** Narrower than this, a face and a name no longer fit. */
const NARROWEST = 128;
const MOST_CROP = 1.35;

/**
 * Seats those of the highest rank. Whoever stays keeps their seat, so a new speaker moves nobody else.
 * @param {{id: string, rank: number}[]} candidates
 * @param {string[]} seated
 * @param {number} capacity
 */
export function seat(candidates, seated, capacity) {
  const isSeated = (/** @type {string} */ id) => Number(seated.includes(id));
  const ranked = candidates.toSorted((a, b) => b.rank - a.rank || isSeated(b.id) - isSeated(a.id));
  const chosen = ranked.slice(0, capacity).map(({ id }) => id);
  const newcomers = chosen.filter((id) => !isSeated(id));
  const kept = seated.flatMap((id) => (chosen.includes(id) ? id : newcomers.splice(0, 1)));
  return [...kept, ...newcomers];
}

/** @param {Size} area */
export function gridCapacity(area) {
  let count = MOST_TILES;
  while (count > 2 && bestColumns(area, count).width < NARROWEST) count -= 1;
  return count;
}

/**
 * The largest tiles that fit, in centred rows.
 * @param {Size} area
 * @param {number} count
 */
export function grid(area, count) {
  if (count === 0) return [];
  const { columns, width } = bestColumns(area, count);
  // Spare height goes to the tiles, as far as cropping a picture to 4:3.
  const height = Math.min(share(area.height, Math.ceil(count / columns)), width * 0.75);
  return rows({ x: 0, y: 0, ...area }, count, columns, { width, height });
}

/**
 * The other's tile in a call of two, and the self view over a corner.
 * @param {Size} area
 * @returns {Rect[]}
 */
export function pair(area) {
  const main = area.height > area.width ? { x: 0, y: 0, ...area } : grid(area, 1)[0];
  const width = clamp(main.width * 0.22, NARROWEST, 260);
  const height = width / ASPECT;
  return [main, { x: main.x + main.width - GAP - width, y: main.y + main.height - GAP - height, width, height }];
}

/**
 * One large tile, and a strip of small ones wherever it leaves the larger picture.
 * @param {Size} area
 */
export function stage(area) {
  const width = clamp(area.width * 0.17, NARROWEST, 240);
  const tile = { width, height: width / ASPECT };
  const left = { x: 0, y: 0, width: area.width - tile.width - GAP, height: area.height };
  const above = { x: 0, y: 0, width: area.width, height: area.height - tile.height - GAP };
  const pictureWidth = (/** @type {Size} */ main) => Math.min(main.width, main.height * ASPECT);
  const isBeside = pictureWidth(left) >= pictureWidth(above);
  const band = isBeside
    ? { ...left, x: left.width + GAP, width }
    : { ...above, y: above.height + GAP, height: tile.height };
  const room = isBeside ? (band.height + GAP) / (tile.height + GAP) : (band.width + GAP) / (tile.width + GAP);
  return {
    main: isBeside ? left : above,
    capacity: clamp(Math.floor(room), 1, MOST_TILES - 1),
    strip: (/** @type {number} */ count) => rows(band, count, isBeside ? 1 : count, tile),
  };
}

/**
 * How high a picture is drawn in a tile. A camera fills it if that costs little of the picture.
 * @param {Size} picture
 * @param {Size} tile
 * @param {boolean} mayCrop
 */
export function framing(picture, tile, mayCrop) {
  const scales = [tile.width / picture.width, tile.height / picture.height];
  const [fit, fill] = [Math.min(...scales), Math.max(...scales)];
  const crops = mayCrop && fill <= fit * MOST_CROP;
  return { crops, height: picture.height * (crops ? fill : fit) };
}

/**
 * @param {Size} area
 * @param {number} count
 */
function bestColumns(area, count) {
  const options = Array.from({ length: count }, (_, index) => {
    const columns = index + 1;
    const height = share(area.height, Math.ceil(count / columns));
    const width = Math.min(share(area.width, columns), height * ASPECT);
    // A tile may be a little narrower than its picture, which often saves a row.
    return { columns, width, worth: width * Math.min(height, width / 1.5) };
  });
  return options.reduce((best, next) => (next.worth > best.worth ? next : best));
}

/**
 * @param {Rect} area
 * @param {number} count
 * @param {number} columns
 * @param {Size} size
 * @returns {Rect[]}
 */
function rows(area, count, columns, size) {
  const [across, down] = [size.width + GAP, size.height + GAP];
  const top = area.y + (area.height + GAP - Math.ceil(count / columns) * down) / 2;
  return Array.from({ length: count }, (_, index) => {
    const row = Math.floor(index / columns);
    const left = area.x + (area.width + GAP - Math.min(columns, count - row * columns) * across) / 2;
    return { x: left + (index % columns) * across, y: top + row * down, ...size };
  });
}

/** @type {(length: number, parts: number) => number} */
const share = (length, parts) => Math.max((length + GAP) / parts - GAP, 0);

/** @type {(value: number, least: number, most: number) => number} */
const clamp = (value, least, most) => Math.min(Math.max(value, least), most);
