// One guest of `./run bench browsers`. It prints when it joined, and writes its report when it is told to end.

import { once } from "node:events";
import { readFileSync, readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { parseArgs } from "node:util";

import { launch, visit } from "../e2e/browser.js";
import { installCamera, loadCamera, watchPictures } from "./probes.js";

/** A person takes longer than this in the lobby, and the browser is still starting. */
const LOBBY_MILLIS = 3000;

const text = { type: "string" };
const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { browser: text, name: text, report: text, height: text, camera: text, share: { type: "boolean" } },
});
const { browser, name, report, height, camera, share } = values;
const ended = once(process, "SIGTERM");

const running = await launch(browser, {
  hasFakeDevices: false,
  headless: !share,
  acceptInsecureCerts: true,
  handleSIGTERM: false,
  ignoreDefaultArgs: ["--mute-audio"],
});
try {
  const page = await running.newPage();
  await page.evaluateOnNewDocument(installCamera);
  const guest = await visit(page, positionals[0]);
  // The window has room for one picture of that height, between the header and the toolbar.
  await page.setViewport({ width: (height * 16) / 9 + 24, height: Number(height) + 100 });
  await page.waitForSelector("#preview video");
  if (camera) {
    const files = readdirSync(camera).sort();
    await page.evaluate(loadCamera, files.map((file) => readFileSync(join(camera, file), "base64")));
  } else {
    await page.locator("#lobby [data-toggles=camera]").click();
  }
  await page.evaluate(watchPictures);
  await sleep(LOBBY_MILLIS);
  await guest.join(name);
  console.log(await page.evaluate(() => globalThis.joined));
  if (share) await page.locator("#call [data-toggles=screen]").click();

  await ended;
  const probed = JSON.parse(await page.evaluate(() => JSON.stringify({ shown: globalThis.shown, flashes: globalThis.flashes })));
  const stats = [...(await guest.stats("inbound-rtp")), ...(await guest.stats("outbound-rtp"))];
  writeFileSync(report, JSON.stringify({ ...probed, stats, text: await guest.text(), errors: guest.errors }));
} finally {
  await running.close();
}
