/** Runs asynchronous steps one after another. A step that fails is reported, and the rest go on. */
export class Serial {
  #last = Promise.resolve();

  /** @param {() => Promise<void> | void} step */
  run(step) {
    this.#last = this.#last.then(step).catch(reportError);
  }
}
