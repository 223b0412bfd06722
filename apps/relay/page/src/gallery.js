import { grid, gridCapacity, pair, seat, stage } from "./layout.js";
import { Tile } from "./tile.js";

/** @import { Subject } from "./subjects.js" */

/** In less, the self view would cover the other's face. */
const PAIR_HEIGHT = 240;

/** The tiles of a call: which are on show and how large, and so which pictures are asked for. */
export class Gallery {
  #element;
  #onChange;
  /** @type {Map<string, Tile>} */
  #tiles = new Map();
  /** @type {string[]} */
  #seated = [];
  /** @type {string | null} */
  #pinned = null;

  /**
   * @param {HTMLElement} element
   * @param {() => void} onChange The gallery should be shown again.
   */
  constructor(element, onChange) {
    this.#element = element;
    this.#onChange = onChange;
  }

  /**
   * Gives what each stream on show needs.
   * @param {Subject[]} subjects
   */
  show(subjects) {
    const { shown, rects } = this.#arrange(subjects);
    for (const [id, tile] of this.#tiles) {
      if (shown.some((subject) => subject.id === id)) continue;
      tile.remove();
      this.#tiles.delete(id);
    }
    /** @type {Map<number, import("./demand.js").Wish>} */
    const wanted = new Map();
    shown.forEach((subject, index) => {
      const tile = this.#tiles.get(subject.id) ?? this.#addTile(subject.id);
      const pinned = subject.id === this.#pinned;
      tile.show(subject);
      tile.showPin(subject.title, { canPin: subjects.length > 1, pinned });
      tile.element.style.zIndex = String(index);
      const height = tile.place(subject, rects[index]);
      if (subject.stream) wanted.set(subject.stream.stream, { height, pinned });
    });
    return wanted;
  }

  /** @param {Subject[]} subjects */
  #arrange(subjects) {
    const area = { width: this.#element.clientWidth, height: this.#element.clientHeight };
    // This page's own screen would only show itself, over and over.
    const featured =
      subjects.find(({ id }) => id === this.#pinned) ?? subjects.findLast((it) => it.kind === "screen" && !it.isOwn);
    if (featured && subjects.length > 1) {
      const { main, capacity, strip } = stage(area);
      const rest = this.#seat(
        subjects.filter((subject) => subject !== featured),
        capacity,
      );
      return { shown: [featured, ...rest], rects: [main, ...strip(rest.length)] };
    }
    const shown = this.#seat(subjects, gridCapacity(area));
    const isPair = shown.length === 2 && !shown[0].isOwn && shown[1].isOwn && area.height >= PAIR_HEIGHT;
    return { shown, rects: isPair ? pair(area) : grid(area, shown.length) };
  }

  /**
   * This page's own tiles come last, and never take the speaker's seat.
   * @param {Subject[]} subjects
   * @param {number} capacity
   */
  #seat(subjects, capacity) {
    const others = subjects.filter(({ isOwn }) => !isOwn);
    const own = subjects.filter(({ isOwn }) => isOwn).slice(0, capacity - Math.min(others.length, 1));
    this.#seated = seat(others, this.#seated, capacity - own.length);
    return [...this.#seated.flatMap((id) => others.filter((other) => other.id === id)), ...own];
  }

  /** @param {string} id */
  #addTile(id) {
    const tile = new Tile(this.#onChange, () => {
      this.#pinned = this.#pinned === id ? null : id;
      this.#onChange();
    });
    this.#tiles.set(id, tile);
    this.#element.append(tile.element);
    return tile;
  }
}
