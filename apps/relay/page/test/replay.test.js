import assert from "node:assert/strict";
import { test } from "node:test";

import { ReplayWindow } from "../src/replay.js";

function accepted(counters) {
  const seen = new ReplayWindow();
  return counters.filter((counter) => seen.accept(counter));
}

test("each counter is accepted once, in any order", () => {
  assert.deepEqual(accepted([0, 5, 3, 0, 5, 4, 3]), [0, 5, 3, 4]);
});

test("a counter 1024 or more behind the newest is refused", () => {
  assert.deepEqual(accepted([1024, 0, 1, 1025, 1, 2 ** 40, 1026]), [1024, 1, 1025, 2 ** 40]);
});
