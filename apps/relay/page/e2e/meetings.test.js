// Chat and moderation between the page in Chromium and native clients.

import assert from "node:assert/strict";
import { test } from "node:test";

import { open } from "./browser.js";
import { startNative, startRelay, until } from "./programs.js";

const MARKUP = `<img src=x> שלום ${"w".repeat(900)}`;

const says = (guest, words) => until(`the page says ${words}`, async () => words.test(await guest.text()));

/** From the keyboard, by the button's name for screen readers. */
async function press(guest, name) {
  const isNamed = (wanted) =>
    [...document.querySelectorAll("button:enabled")].find(
      (button) => button.checkVisibility() && (button.ariaLabel ?? button.textContent).replace(/\p{Cf}/gu, "").split(",")[0] === wanted,
    );
  await (await guest.page.waitForFunction(isNamed, {}, name)).press("Enter");
}

/** With no camera, which these tests would only pay for. */
async function enter(guest, name) {
  await press(guest, "Stop video");
  await guest.join(name);
}

async function copyLink(guest) {
  await guest.page.evaluate(() => (navigator.clipboard.writeText = (text) => (globalThis.copied = text)));
  await press(guest, "Copy link");
  return guest.page.evaluate(() => globalThis.copied);
}

test("a browser opens a room, chats, and mutes, locks out and removes native clients", async (t) => {
  const relay = await startRelay(t);
  const rooms = relay.invite("--rooms", "--encrypt");
  const host = await open(t, "chromium", rooms);
  await enter(host, "Ann");
  const link = await copyLink(host);
  assert.notEqual(new URL(link).hash, new URL(rooms).hash);
  const bob = startNative(t, link, "--name", "Bob", "--audio", "test", "--chat");
  await until("Bob sees a moderator", () => bob.remote("Ann")?.moderator);
  assert.equal(bob.latest().moderator, false);

  await press(host, "Chat");
  await host.page.keyboard.type("hello, Bob\n");
  bob.type(MARKUP);
  await until("Bob has the message", () => bob.chat().some(({ name, text }) => name === "Ann" && text === "hello, Bob"));
  await until("the page has both", async () => (await host.page.$$("#messages p")).length === 2);
  assert.ok((await host.text()).includes(MARKUP));
  assert.ok(await host.page.$eval("#messages", (log) => log.scrollWidth <= log.clientWidth));

  await press(host, "People");
  bob.type("/hand");
  await says(host, /Hand raised/);
  await press(host, "Mute Bob");
  await press(host, "Lock the room");
  await until("Bob is muted in a locked room", () => bob.latest().silenced && bob.latest().locked);
  assert.equal(await startNative(t, link, "--name", "Late").status(), 1);

  await host.page.reload();
  await enter(host, "Ann");
  await press(host, "People");
  await press(host, "Allow Bob to speak");
  await until("Bob may speak", () => !bob.latest().silenced);
  await press(host, "Remove Bob");
  await press(host, "Remove");
  assert.equal(await bob.status(), 1);
  assert.deepEqual(host.errors, []);
});

test("a browser that is muted, removed or locked out is told so, and stays out", async (t) => {
  const relay = await startRelay(t);
  const link = relay.invite("--encrypt");
  const ann = startNative(t, relay.invite("--moderator", "--secret-of", link), "--chat");
  const guest = await open(t, "chromium", link);
  await enter(guest, "Bob");
  await press(guest, "People");
  await says(guest, /Moderator/);
  assert.doesNotMatch(await guest.text(), /Remove|Lock/);
  await press(guest, "Raise hand");
  await until("the hand is seen", () => ann.remote("Bob")?.hand_raised);

  const microphone = () => guest.page.$eval("#call [data-toggles=audio]", (it) => [it.textContent, it.disabled]);
  ann.type("/mute Bob");
  await says(guest, /A moderator has muted you/);
  assert.deepEqual(await microphone(), ["Unmute", true]);
  ann.type("/unmute Bob");
  await says(guest, /lets you speak/);
  assert.deepEqual(await microphone(), ["Unmute", false]);

  const connections = await guest.connections();
  ann.type("/remove Bob");
  await says(guest, /You were removed/);
  assert.equal(await guest.connections(), connections);
  await guest.page.reload();
  await enter(guest, "Bob");
  await says(guest, /You were removed/);

  ann.type("/lock");
  await until("the room is locked", () => ann.latest().locked);
  await guest.page.evaluate(() => sessionStorage.clear());
  await guest.page.reload();
  await enter(guest, "Bob");
  await says(guest, /locked/);
  assert.deepEqual([ann.latest().remotes, guest.errors], [[], []]);
});
