import assert from "node:assert/strict";
import { hkdfSync } from "node:crypto";
import { test } from "node:test";

import { announcedStreamKey, newStreamKey } from "../src/keys.js";
import { decrypt, deriveFrameKey, encrypt } from "../src/sframe.js";

const hex = (text) => new Uint8Array(Buffer.from(text, "hex"));

// RFC 9605's test vector for AES_256_GCM_SHA512_128.
const key = await deriveFrameKey(hex("000102030405060708090a0b0c0d0e0f"), 0x123);
const metadata = hex("4945544620534672616d65205747");
const plain = hex("64726166742d696574662d736672616d652d656e63");
const sealed = hex("990123456794f509d36e9beacb0e261d99c7d1e972f1fed787d4049f17ca21353c1cc24d56ceabced279");

test("a frame is sealed and opened as in the RFC", async () => {
  assert.deepEqual(await encrypt(key, 0x4567, metadata, plain), sealed);
  assert.deepEqual(await decrypt(key, metadata, sealed), { counter: 0x4567, plain });
});

test("a counter takes as few bytes as it can", async () => {
  const first = await deriveFrameKey(plain, 0);
  for (const [counter, header] of [
    [0, "00"],
    [7, "07"],
    [8, "0808"],
    [256, "090100"],
    [2 ** 32, "0c0100000000"],
  ]) {
    const frame = await encrypt(first, counter, metadata, plain);
    assert.deepEqual(frame.slice(0, -plain.length - 16), hex(header));
    assert.equal((await decrypt(first, metadata, frame)).counter, counter);
  }
});

test("a frame that is altered or cut short is refused", async () => {
  assert.equal(await decrypt(key, metadata.subarray(1), sealed), null);
  for (let at = 0; at < sealed.length; at++) {
    assert.equal(await decrypt(key, metadata, sealed.with(at, sealed[at] ^ 1)), null);
    assert.equal(await decrypt(key, metadata, sealed.subarray(0, at)), null);
  }
});

const context = { secret: new Uint8Array(32).fill(1), room: "café", participant: 2 ** 53 - 2, kind: "screen" };

test("a stream's key is derived as a native client's is", async () => {
  const { key: derived, keyInfo } = await newStreamKey(context);
  const announced = Buffer.from(keyInfo, "base64url");
  const expand = (label, length) => {
    const info = Buffer.concat([Buffer.from(label), hex("001ffffffffffffe02"), Buffer.from("café")]);
    return Buffer.from(hkdfSync("sha256", context.secret, announced.subarray(0, 16), info, length));
  };
  assert.deepEqual(announced.subarray(16), expand("tactus/1 check", 8));
  const native = await deriveFrameKey(expand("tactus/1 media", 32), 0);
  assert.deepEqual(await encrypt(derived, 0, metadata, plain), await encrypt(native, 0, metadata, plain));
});

test("a key fits one secret, room, sender and kind", async () => {
  const { keyInfo } = await newStreamKey(context);
  assert.ok(await announcedStreamKey(context, keyInfo));
  assert.equal(await announcedStreamKey(context, "short"), null);
  for (const change of [{ secret: new Uint8Array(32) }, { room: "b" }, { participant: 8 }, { kind: "camera" }]) {
    assert.equal(await announcedStreamKey({ ...context, ...change }, keyInfo), null);
  }
});
