import assert from "node:assert/strict";
import { test } from "node:test";

import { Demand } from "../src/demand.js";
import { framing, grid, gridCapacity, seat, stage } from "../src/layout.js";
import { Voices } from "../src/voices.js";

const AREAS = [
  [336, 530],
  [616, 250],
  [1096, 580],
  [3400, 1300],
].map(([width, height]) => ({ width, height }));

function assertTidy(area, tiles) {
  const overlap = (a, b) => a.x < b.x + b.width && b.x < a.x + a.width && a.y < b.y + b.height && b.y < a.y + a.height;
  assert.ok(tiles.length <= 9);
  tiles.forEach((tile, index) => {
    const margins = [tile.x, tile.y, area.width - tile.x - tile.width, area.height - tile.y - tile.height];
    assert.ok(Math.min(...margins, tile.width - 128) > -0.01, JSON.stringify({ tile, area }));
    assert.ok(!tiles.slice(0, index).some((other) => overlap(tile, other)));
  });
}

test("tiles stay inside, apart and legible", () => {
  for (const area of AREAS) {
    for (let count = 0; count <= gridCapacity(area); count++) assertTidy(area, grid(area, count));
    const { main, strip, capacity } = stage(area);
    assertTidy(area, [main, ...strip(capacity)]);
  }
});

test("a camera is cropped a little, and a screen never", () => {
  const [picture, tile] = [
    { width: 1280, height: 720 },
    { width: 480, height: 360 },
  ];
  assert.deepEqual(framing(picture, tile, true), { crops: true, height: 360 });
  assert.deepEqual(framing(picture, tile, false), { crops: false, height: 270 });
});

test("a new speaker takes the seat of whoever spoke least lately, and moves nobody else", () => {
  const candidates = Object.entries({ a: 5, b: 1, c: 3, d: 9, e: 3 }).map(([id, rank]) => ({ id, rank }));
  assert.deepEqual(seat(candidates, ["a", "b", "e"], 3), ["a", "d", "e"]);
});

test("speech outranks silence, and a click does not", () => {
  const voices = new Voices();
  voices.hear(
    new Map([
      [1, 0.2],
      [2, 0.9],
    ]),
    100,
  );
  assert.ok(
    voices.hear(
      new Map([
        [1, 0.2],
        [2, 0],
      ]),
      200,
    ),
  );
  assert.ok(
    voices.hear(
      new Map([
        [1, 0],
        [2, 0],
      ]),
      2000,
    ),
  );
  assert.deepEqual([voices.isSpeaking(1), voices.rank(1), voices.rank(2)], [false, 200, 0]);
});

test("a picture is asked for at once, and later changes are gathered", (t) => {
  t.mock.timers.enable({ apis: ["setTimeout"] });
  const sent = [];
  const demand = new Demand(({ stream, height }) => sent.push([stream, height]));
  for (const [stream, height] of [
    [1, 720],
    [1, 700],
    [2, 360],
  ])
    demand.want(new Map([[stream, { height, pinned: false }]]));
  assert.deepEqual(sent, [[1, 720]]);
  t.mock.timers.tick(200);
  assert.deepEqual(sent, [
    [1, 720],
    [1, 0],
    [2, 360],
  ]);
});
