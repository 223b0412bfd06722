import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { test } from "node:test";

import { guestLink, openRoom, parseLink } from "../src/link.js";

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

const tokenFor = (grant) => `e30.${Buffer.from(JSON.stringify({ grant })).toString("base64url")}.c2ln`;

test("a guest passes on their own link, and a moderator only one with the guests' token", () => {
  const linkWith = (token) => `https://relay.test/calls/caf%C3%A9?udp=[::1]:4433&token=${token}#${SECRET}`;
  for (const token of [tokenFor("full"), tokenFor(undefined), "unreadable"]) {
    assert.equal(guestLink(parseLink(linkWith(token)), null), linkWith(token));
  }
  const own = parseLink(linkWith(tokenFor("moderator")));
  assert.deepEqual([guestLink(own, null), guestLink(own, "guest")], [null, linkWith("guest")]);
});

test("a link that opens rooms leads to the key's room, under a secret that is not the link's", async () => {
  const identity = { key: "key", secret: Buffer.alloc(32, 1).toString("base64url") };
  const room = createHash("sha256").update("tactus/1 room key").digest("hex").slice(0, 20);
  const href = `https://relay.test/new?token=${tokenFor("rooms")}`;
  const opened = await openRoom(parseLink(`${href}#${SECRET}`), identity);
  assert.equal(guestLink(opened, null), null);
  assert.equal(guestLink(opened, "guest"), `https://relay.test/${room}?token=guest#${identity.secret}`);
  assert.equal(guestLink(await openRoom(parseLink(href), identity), "guest"), `https://relay.test/${room}?token=guest`);
});
