import assert from "node:assert/strict";
import { test } from "node:test";

import { blocksOf, unwrapOpus, wrapOpus } from "../src/audio-payload.js";

const payload = (...chunks) => Uint8Array.of(0x36, 0x12, 0x34, ...chunks.flat());
const [voice, lull, silence, extension] = [
  [0, 1, 5],
  [0x40, 2, 7, 8],
  [0xa0, 1, 60],
  [0xc0, 1, 9],
];

test("Opus is wrapped as one chunk, whose block number wraps", () => {
  assert.deepEqual([...wrapOpus(Uint8Array.of(0x18, 9), 0x51234)], [0x30, 0x12, 0x34, 0x20, 2, 0x18, 9]);
});

test("a packet's length is read from its table of contents", () => {
  assert.deepEqual([[0x78], [0xf8], [0x10], [0x79], [0xfb, 3], [0x70]].map(blocksOf), [1, 1, 2, 2, 3, 1]);
});

test("only the last chunk is played, unless it is silence", () => {
  assert.deepEqual([...unwrapOpus(payload(voice, silence, lull, extension))], [7, 8]);
  assert.equal(unwrapOpus(payload(lull, silence)), null);
});

test("a malformed payload gives nothing", () => {
  const tooLong = payload(...Array(9).fill(voice));
  for (const bytes of [
    payload(),
    payload([0]),
    payload([0, 0]),
    payload([0, 2, 1]),
    payload(voice).with(0, 0x56),
    tooLong,
  ]) {
    assert.equal(unwrapOpus(bytes), null);
  }
});
