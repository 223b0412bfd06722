import assert from "node:assert/strict";
import { test } from "node:test";

import { Rulings } from "../src/rulings.js";

test("the last ruling on each subject stands, and an unknown verdict changes nothing", () => {
  const rulings = new Rulings();
  for (const verdict of ["freed", "silenced", "promoted", "unlocked"]) rulings.apply({ verdict, participant: 1 });
  for (const verdict of ["locked", "sealed"]) rulings.apply({ verdict });
  assert.deepEqual([rulings.verdictOn(1), rulings.verdictOn(2), rulings.locked], ["silenced", undefined, true]);
});

test("the lock and the newest removals are held for a relay that has forgotten them", () => {
  const rulings = new Rulings();
  rulings.apply({ verdict: "locked", at: 0 });
  for (let at = 300; at > 0; at--) rulings.apply({ verdict: at > 200 ? "freed" : "removed", participant: at, at });
  rulings.suspend();
  assert.deepEqual([rulings.locked, rulings.verdictOn(200)], [false, undefined]);
  const times = rulings.held.map(({ at }) => at);
  assert.deepEqual([times.length, times[0], ...times.slice(-2)], [128, 74, 200, 0]);
});
