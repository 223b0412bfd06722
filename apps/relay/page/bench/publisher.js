// Publishes Chromium's generated camera and microphone with the `whip-whep` library, from a site of its own, until it
// is told to end. The library's errors go to standard error.

import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { createRequire } from "node:module";

import { launch } from "../e2e/browser.js";

const library = readFileSync(createRequire(import.meta.url).resolve("whip-whep/whip.js"));
const site = createServer(({ url }, response) => {
  const isScript = url.endsWith(".js");
  response.setHeader("Content-Type", isScript ? "text/javascript" : "text/html").end(isScript ? library : "");
});
await once(site.listen(0, "127.0.0.1").unref(), "listening");

/** Runs in the browser. */
async function publish(endpoint, token) {
  const { WHIPClient } = await import("/whip.js");
  const stream = await navigator.mediaDevices.getUserMedia({ audio: true, video: { width: 1280, height: 720 } });
  const peer = new RTCPeerConnection();
  stream.getVideoTracks()[0].contentHint = "detail";
  for (const track of stream.getTracks()) peer.addTrack(track, stream);
  globalThis.client = new WHIPClient();
  await globalThis.client.publish(peer, endpoint, token);
}

const ended = once(process, "SIGTERM");
const running = await launch("chromium", { handleSIGTERM: false });
try {
  const page = await running.newPage();
  page.on("pageerror", ({ message }) => console.error(message.split("\n")[0]));
  await page.goto(`http://127.0.0.1:${site.address().port}`);
  await page.evaluate(publish, ...process.argv.slice(2));
  console.log("published");
  await ended;
  await page.evaluate(() => globalThis.client.stop());
} finally {
  await running.close();
}
