// A real browser with a generated camera and microphone, as a guest would use it.

import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";

import puppeteer from "puppeteer-core";

const PROGRAMS = { chromium: ["chromium", "chromium-browser", "google-chrome"], firefox: ["firefox-esr", "firefox"] };

export function find(browser) {
  const folders = process.env.PATH.split(delimiter);
  return PROGRAMS[browser].flatMap((name) => folders.map((folder) => join(folder, name))).find(existsSync);
}

const SETTINGS = {
  chromium: (hasFakeDevices) => ({
    args: [
      ...(process.getuid?.() === 0 ? ["--no-sandbox"] : []),
      ...(hasFakeDevices
        ? ["--use-fake-device-for-media-stream=fps=30", "--use-fake-ui-for-media-stream"]
        : ["--auto-accept-camera-and-microphone-capture", "--auto-select-screen-capture-source"]),
      "--disable-gpu",
      "--disable-quic",
      "--disable-component-update",
      "--allow-loopback-in-peer-connection",
    ],
  }),
  firefox: (hasFakeDevices) => ({
    browser: "firefox",
    extraPrefsFirefox: {
      "media.navigator.streams.fake": hasFakeDevices,
      "media.navigator.permission.disabled": true,
      "media.peerconnection.ice.loopback": true,
      "media.peerconnection.ice.obfuscate_host_addresses": false,
    },
  }),
};

/** The other options are Puppeteer's. */
export function launch(browser, { hasFakeDevices = true, ...options } = {}) {
  return puppeteer.launch({ executablePath: find(browser), ...SETTINGS[browser](hasFakeDevices), ...options });
}

/** Opens `link` in a new browser, which closes with the test. */
export async function open(test, browser, link) {
  const running = await launch(browser);
  test.after(() => running.close());
  return visit(await running.newPage(), link);
}

/** Opens `link` in a tab. Its peer connections are kept in `peers`, for their statistics. */
export async function visit(page, link) {
  const errors = [];
  page.on("pageerror", (error) => errors.push(error.message));
  await page.setViewport({ width: 1400, height: 900 });
  await page.evaluateOnNewDocument(() => {
    globalThis.peers = [];
    globalThis.RTCPeerConnection = class extends RTCPeerConnection {
      constructor(settings) {
        super(settings);
        globalThis.peers.push(this);
      }
    };
  });
  await page.goto(`${link}`);
  return {
    page,
    errors,
    async join(name) {
      await page.locator("#name").fill(name);
      await page.locator("form ::-p-text(Join)").click();
    },
    /** How many peer connections the page has made. */
    connections: () => page.evaluate(() => globalThis.peers.length),
    text: () => page.evaluate(() => document.body.innerText),
    /** What the newest connection has of this type of statistics. */
    stats: (type) =>
      page.evaluate(async (wanted) => [...((await globalThis.peers.at(-1)?.getStats())?.values() ?? [])].filter((it) => it.type === wanted), type),
    /** The pictures on show, with how many each has shown. */
    videos: () =>
      page.$$eval("video.remote", (videos) =>
        videos.map((it) => ({ kind: it.closest("[data-kind]").dataset.kind, height: it.videoHeight, shown: it.getVideoPlaybackQuality().totalVideoFrames })),
      ),
  };
}
