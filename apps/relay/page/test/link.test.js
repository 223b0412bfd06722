import assert from "node:assert/strict";
import { test } from "node:test";

import { parseLink } from "../src/link.js";

const SECRET = Buffer.alloc(32, 0xfb).toString("base64url");

test("a link gives its room, token and secret", () => {
  const { room, token, secret } = parseLink(`https://relay.test/calls/caf%C3%A9%2F1?pin=p&token=a+b#${SECRET}`);
  assert.deepEqual([room, token, secret], ["café/1", "a+b", new Uint8Array(32).fill(0xfb)]);
  assert.equal(parseLink("https://relay.test/a?token=t").secret, null);
});

test("a damaged link is refused, and never taken for one with no secret", () => {
  for (const secret of ["", SECRET.slice(1), `${SECRET}A`, `!${SECRET.slice(1)}`]) {
    assert.throws(() => parseLink(`https://relay.test/a?token=t#${secret}`), /secret/);
  }
  assert.throws(() => parseLink("https://relay.test/a"), /token/);
  assert.throws(() => parseLink("https://relay.test/%ff?token=t"), /room/);
});
