// Whole calls between real browsers and the real programs. They check what is seen and heard, not how fast.

import assert from "node:assert/strict";
import { test } from "node:test";

import { find, open } from "./browser.js";
import { HAS_OWN_ADDRESS, startNative, startRelay, until } from "./programs.js";

const SENDS = ["--video", "test", "--audio", "test"];

const sees = (guest, kind) =>
  until(`the browser shows a ${kind}`, async () => {
    const isShown = (await guest.videos()).some((video) => video.kind === kind && video.height > 0);
    return isShown && (await guest.stats("inbound-rtp")).some((stream) => stream.framesDecoded > 20);
  });

const hears = (guest) =>
  until("the browser plays sound", async () => (await guest.stats("inbound-rtp")).some((it) => it.totalAudioEnergy > 0.01));

const isSeenAndHeard = (native, name) =>
  until(`the native client sees and hears ${name}`, () => {
    const remote = native.remote(name);
    return remote?.pictures > 0 && remote.audio_buffer_ms > 0 && remote;
  });

for (const browser of ["chromium", "firefox"]) {
  const skip = browser === "firefox" && !(find(browser) && HAS_OWN_ADDRESS) && "see docs/browsers.md";

  test(`${browser} and a native client hold an encrypted call, also through a restart of the relay`, { skip }, async (t) => {
    const relay = await startRelay(t);
    const link = relay.invite("--encrypt");
    const native = startNative(t, link, ...SENDS);
    const guest = await open(t, browser, link);
    const requests = [];
    guest.page.on("request", (request) => requests.push(JSON.stringify([request.url(), request.headers(), browser === "chromium" && request.postData()])));
    await guest.join("<b>guest");
    await sees(guest, "camera");
    await hears(guest);
    assert.equal((await isSeenAndHeard(native, "<b>guest")).decode_errors, 0);

    const connections = await guest.connections();
    await relay.restart();
    await until("the page connects again", async () => (await guest.connections()) > connections);
    await sees(guest, "camera");
    assert.equal((await isSeenAndHeard(native, "<b>guest")).wrong_secret, false);
    assert.deepEqual(requests.filter((request) => request.includes(new URL(link).hash.slice(1))), []);
    assert.deepEqual(guest.errors, []);
  });

  test(`${browser} plays both spatial layers of a native stream, while a small tile gets the lower one`, { skip }, async (t) => {
    const relay = await startRelay(t);
    const link = relay.invite("--encrypt");
    startNative(t, link, "--video", "test");
    const audience = relay.invite("--watch-only", "--secret-of", link);
    const [small, large] = [await open(t, "chromium", audience), await open(t, browser, audience)];
    await small.page.setViewport({ width: 330, height: 500 });
    await small.join("small");
    await large.join("large");
    const video = async (guest) => (await guest.stats("inbound-rtp")).find((stream) => stream.framesDecoded > 0);
    await until("the sizes differ", async () => (await video(large))?.frameHeight > (await video(small))?.frameHeight);
    const before = await video(large);
    await until("the large picture goes on", async () => (await video(large)).framesDecoded > before.framesDecoded + 90);
    assert.ok((await video(large)).keyFramesDecoded <= before.keyFramesDecoded + 2);
    assert.ok((await video(large)).frameHeight > (await video(small)).frameHeight);
  });
}

test("two browsers hold a call with no native client, and names stay text", async (t) => {
  const link = (await startRelay(t)).invite("--encrypt");
  const [ann, bob] = [await open(t, "chromium", link), await open(t, "chromium", link)];
  await ann.join("<img src=x>");
  await bob.join("bob");
  for (const guest of [ann, bob]) {
    await sees(guest, "camera");
    await hears(guest);
  }
  assert.match(await bob.text(), /<img src=x>/);
});

test("screens are shared both ways", async (t) => {
  const link = (await startRelay(t)).invite();
  const native = startNative(t, link, "--screen", "test");
  const guest = await open(t, "chromium", link);
  await guest.join("guest");
  await sees(guest, "screen");
  await guest.page.locator("#call [data-toggles=screen]").click();
  const screen = await until("the native client shows the screen", () => native.remote("guest")?.screen?.pictures > 0 && native.remote("guest").screen);
  assert.equal(screen.decode_errors, 0);
});

test("a browser without the secret gets no picture, and one with a bad token is told why", async (t) => {
  const relay = await startRelay(t);
  startNative(t, relay.invite("--encrypt"), ...SENDS);
  const guest = await open(t, "chromium", relay.invite());
  await guest.join("guest");
  await until("the page explains", async () => /secret/.test(await guest.text()));
  assert.deepEqual((await guest.stats("inbound-rtp")).filter((it) => it.framesDecoded > 0 || it.totalAudioEnergy > 0), []);

  await guest.page.goto(relay.invite().replace("/room?", "/other?"));
  await guest.join("guest");
  await until("the page explains", async () => /another room/.test(await guest.text()));
});

/** Runs in the browser: a WHIP or WHEP client of the plainest kind. */
async function connect(route, token) {
  const peer = new RTCPeerConnection();
  const own = route === "whip" && (await navigator.mediaDevices.getUserMedia({ audio: true, video: true }));
  for (const source of own ? own.getTracks() : ["audio", "video"]) {
    peer.addTransceiver(source, { direction: own ? "sendonly" : "recvonly" });
  }
  await peer.setLocalDescription();
  const headers = { Authorization: `Bearer ${token}`, "Content-Type": "application/sdp" };
  const response = await fetch(`/${route}/room?name=studio`, { method: "POST", headers, body: peer.localDescription.sdp });
  await peer.setRemoteDescription({ type: "answer", sdp: await response.text() });
  return new URL(response.headers.get("Location"), response.url).href;
}

test("what is published over WHIP reaches a native client and WHEP, until its session is deleted", async (t) => {
  const link = (await startRelay(t)).invite();
  const native = startNative(t, link);
  const tool = await open(t, "chromium", link);
  const token = new URL(link).searchParams.get("token");
  const session = await tool.page.evaluate(connect, "whip", token);
  assert.equal((await isSeenAndHeard(native, "studio")).decode_errors, 0);

  await tool.page.evaluate(connect, "whep", token);
  await until("WHEP has pictures and sound", async () => {
    const streams = await tool.stats("inbound-rtp");
    return streams.some((it) => it.framesDecoded > 20) && streams.some((it) => it.kind === "audio" && it.packetsReceived > 20);
  });
  assert.equal((await fetch(session, { method: "DELETE" })).status, 200);
  await until("the publisher has gone", () => !native.remote("studio"));
});
