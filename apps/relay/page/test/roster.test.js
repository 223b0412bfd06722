import assert from "node:assert/strict";
import { test } from "node:test";

import { Roster, foreignCodec } from "../src/roster.js";

function rosterAfter(...messages) {
  const roster = new Roster();
  const start = [
    { type: "joined", participant: 1, name: "Ann", since: 10 },
    { type: "publish", participant: 1, stream: 4, kind: "camera" },
    { type: "publish", participant: 1, stream: 5, kind: "screen" },
    { type: "track", stream: 4, mid: "a" },
  ];
  for (const message of [...start, ...messages]) roster.apply(message);
  return roster;
}

test("someone leaves with all their streams and slots", () => {
  const roster = rosterAfter({ type: "left", participant: 1 });
  assert.deepEqual([roster.people.size, roster.streams.size, roster.midOf(4)], [0, 0, undefined]);
});

test("a slot carries one stream, and a stream has one slot", () => {
  const roster = rosterAfter({ type: "track", stream: 5, mid: "a" }, { type: "track", stream: 5, mid: "b" });
  assert.deepEqual([roster.midOf(4), roster.personIn("a"), roster.personIn("b").name], [undefined, undefined, "Ann"]);
});

test("of two with one id, the later stands", () => {
  const nameAfter = (since) => rosterAfter({ type: "joined", participant: 1, name: "Bo", since }).people.get(1).name;
  assert.deepEqual([9, 11].map(nameAfter), ["Ann", "Bo"]);
});

test("muting and pausing are noted, and news of strangers is ignored", () => {
  const news = (participant, stream) => [
    { type: "muted", participant, muted: true },
    { type: "paused", stream, paused: true },
  ];
  const roster = rosterAfter(...news(1, 4), ...news(2, 9), { type: "later" });
  assert.deepEqual(
    [roster.people.get(1).muted, roster.streamOf(1, "camera").paused, roster.people.size],
    [true, true, 1],
  );
});

test("only AV1 and Opus are played", () => {
  const streams = [{ kind: "camera" }, { kind: "audio", codec: "opus" }, { kind: "screen", codec: "h264" }];
  assert.deepEqual(streams.map(foreignCodec), [null, null, "h264"]);
});
