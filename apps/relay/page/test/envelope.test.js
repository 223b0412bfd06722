import assert from "node:assert/strict";
import { test } from "node:test";

import { concat } from "../src/bytes.js";
import { parsePicture, parseSound, writeLayer, writeSound } from "../src/envelope.js";
import { newStreamKey } from "../src/keys.js";
import { Opener } from "../src/opening.js";
import { PictureSealer, SoundSealer } from "../src/sealing.js";

const envelope = { stream: 0x102, captured: 0xf3040506, frame: 0, sframe: Uint8Array.of(9) };
const key = await newStreamKey({ secret: new Uint8Array(32), room: "a", participant: 1, kind: "camera" });
const time = { now: 1000, lead: 2 ** 40 };
const opus = Uint8Array.of(0x78, 1, 2);
const layer = (spatial, temporal) => Uint8Array.of(0x36, (temporal << 5) | (spatial << 3), 1, 42);
const sealSound = () => new SoundSealer(7, key.key).seal({ data: opus, timestamp: 960 }, time);

test("sound's envelope has the documented layout", () => {
  assert.deepEqual([...writeSound(envelope)], [1, 2, 0xf3, 4, 5, 6, 9]);
  assert.deepEqual(parseSound(writeSound(envelope)), envelope);
  assert.equal(parseSound(new Uint8Array(6)), null);
});

test("a picture is up to three whole envelopes in a row", () => {
  const base = { ...envelope, frame: 8, temporal: 0, startsKeyframe: true };
  const top = { ...envelope, frame: 9, temporal: 1, startsKeyframe: false, sframe: new Uint8Array(300) };
  assert.deepEqual([...writeLayer(base)], [0x0a, 12, 1, 2, 0, 0xf3, 4, 5, 6, 0, 0, 0, 8, 9]);
  const picture = concat(writeLayer(base), writeLayer(top));
  assert.deepEqual(parsePicture(picture), [base, top]);
  for (const bytes of [
    picture.subarray(0, -1),
    picture.subarray(0, 16),
    concat(picture, picture),
    concat([0x32, 1, 0]),
  ]) {
    assert.equal(parsePicture(bytes), null);
  }
});

test("a stream starts at a keyframe, and a picture's layers share its number and time", async () => {
  const sealer = new PictureSealer(7, key.key);
  const seal = (data, timestamp, isKey) => sealer.seal({ data, timestamp, isKey }, time);
  assert.equal(await seal(layer(0, 0), 0, false), null);
  const first = concat(await seal(layer(0, 0), 3000, true), await seal(layer(1, 0), 3000, true));
  const all = [...parsePicture(first), ...parsePicture(await seal(layer(0, 1), 6000, false))];
  assert.deepEqual(
    all.map(({ frame, temporal, captured, startsKeyframe }) => [frame, temporal, captured, startsKeyframe]),
    [
      [0, 0, 1000, true],
      [1, 0, 1000, false],
      [4, 1, 1001, false],
    ],
  );
  const opener = new Opener();
  opener.setKey(7, key);
  assert.deepEqual(await opener.openPicture(first), concat([0x12, 0], layer(0, 0), layer(1, 0)));
});

test("a frame waits for its key, and does not open again when the stream is announced anew", async () => {
  const [opener, sound] = [new Opener(), await sealSound()];
  const early = opener.openSound(sound);
  opener.setKey(7, key);
  assert.deepEqual(await early, opus);
  opener.forgetStreams();
  opener.setKey(8, key);
  assert.equal(await opener.openSound(sound.with(1, 8)), null);
});

test("a frame is dropped if it was moved in time, or its key never comes", async (t) => {
  t.mock.timers.enable({ apis: ["setTimeout"] });
  const [opener, sound] = [new Opener(), await sealSound()];
  const keyless = opener.openSound(sound);
  t.mock.timers.tick(1000);
  assert.equal(await keyless, null);
  opener.setKey(7, key);
  assert.equal(await opener.openSound(sound.with(5, sound[5] + 1)), null);
  assert.deepEqual(await opener.openSound(sound), opus);
});
