/** -40 dBov: above a quiet room, and below soft speech. */
const SPEECH_LEVEL = 0.01;
/** Bridges the pauses between words. */
const HOLD_MILLIS = 800;
/** Loud readings in a row that make speech, so that a click brings nobody on show. */
const ONSET_READINGS = 2;

/** Who speaks, and who spoke last, from regular readings of their audio levels. */
export class Voices {
  /** @type {Map<number, {loudReadings: number, began: number, spoke: number}>} */
  #voices = new Map();
  #now = 0;

  /**
   * @param {Map<number, number>} levels From 0 to 1, for everyone in the room.
   * @param {number} now
   * @returns {boolean} Whether anyone began or ceased to speak.
   */
  hear(levels, now) {
    const speakers = () => [...this.#voices.keys()].filter((id) => this.isSpeaking(id)).join();
    const [before, known] = [speakers(), this.#voices];
    this.#now = now;
    this.#voices = new Map();
    for (const [id, level] of levels) {
      const voice = known.get(id) ?? { loudReadings: 0, began: 0, spoke: -Infinity };
      voice.loudReadings = level >= SPEECH_LEVEL ? voice.loudReadings + 1 : 0;
      if (voice.loudReadings >= ONSET_READINGS) {
        if (now - voice.spoke >= HOLD_MILLIS) voice.began = now;
        voice.spoke = now;
      }
      this.#voices.set(id, voice);
    }
    return speakers() !== before;
  }

  /** @param {number} id */
  isSpeaking(id) {
    return this.#now - (this.#voices.get(id)?.spoke ?? -Infinity) < HOLD_MILLIS;
  }

  /**
   * Highest for whoever began to speak last, then the other speakers, then by how lately they spoke. 0 if never.
   * @param {number} id
   */
  rank(id) {
    const voice = this.#voices.get(id);
    if (!voice) return 0;
    return this.isSpeaking(id) ? this.#now + voice.began : Math.max(voice.spoke, 0);
  }
}
