import assert from "node:assert/strict";
import { test } from "node:test";

import { RtpClock, SessionClock } from "../src/clock.js";

test("the quickest round trip sets the session clock", () => {
  const clock = new SessionClock();
  assert.deepEqual([clock.hear(0, 580, 100), clock.hear(200, 705, 210), clock.hear(300, 890, 400)], [530, 500, 500]);
});

test("capture times follow the quickest frame, across a wrap and after a stall", () => {
  const clock = new RtpClock(48_000);
  assert.equal(Math.round(clock.place(2 ** 32 - 960, 100).captured), 100);
  const { ticks, captured } = clock.place(0, 135);
  assert.deepEqual([ticks, Math.round(captured)], [2 ** 32, 120]);
  assert.equal(Math.round(clock.place(960, 9000).captured), 9000);
});
