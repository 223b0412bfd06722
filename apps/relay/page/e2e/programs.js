// The real relay and the real native client, on loopback.

import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdtempSync, readFileSync, rmSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";

const BIN = process.env.TACTUS_BIN ?? join(fileURLToPath(new URL(".", import.meta.url)), "../../../../target/release");

/** Firefox sends no media to loopback, so its test needs a network namespace with an address of its own. */
const MEDIA_HOST = process.env.TACTUS_MEDIA_HOST ?? "127.0.0.1";
export const HAS_OWN_ADDRESS = MEDIA_HOST !== "127.0.0.1";

/** Long enough for a loaded machine. Nothing waits for this unless it is about to fail. */
export const PATIENCE = 60_000;

export async function until(what, read) {
  for (const end = Date.now() + PATIENCE; Date.now() < end; await sleep(100)) {
    const value = await read();
    if (value) return value;
  }
  throw new Error(`waited in vain until ${what}`);
}

function start(test, program, args) {
  const child = spawn(join(BIN, program), args, { stdio: ["pipe", "pipe", process.env.TACTUS_LOG ? "inherit" : "ignore"] });
  const ended = once(child, "exit");
  const stop = () => (child.kill(), ended);
  test.after(stop);
  return { lines: createInterface(child.stdout)[Symbol.asyncIterator](), child, stop };
}

async function freePort() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();
  await once(server.close(), "close");
  return port;
}

function folder(test) {
  const path = mkdtempSync(join(tmpdir(), "tactus-"));
  test.after(() => rmSync(path, { recursive: true, force: true, maxRetries: 5 }));
  return path;
}

export async function startRelay(test, { state = folder(test), udp = 0, web } = {}) {
  web ??= await freePort();
  const args = ["serve", "--state", state, "--listen", `${MEDIA_HOST}:${udp}`, "--web-plain", `${HAS_OWN_ADDRESS ? "0.0.0.0" : MEDIA_HOST}:${web}`, "--web-address", `http://127.0.0.1:${web}`];
  const { lines, stop } = start(test, "tactus-relay", args);
  const [native, lobby] = [new URL((await lines.next()).value), new URL((await lines.next()).value)];
  return {
    lobby,
    invite: (...options) =>
      execFileSync(join(BIN, "tactus-relay"), ["invite", ...(options.includes("--rooms") ? [] : ["room"]), "--web", "--state", state, ...options])
        .toString()
        .trim(),
    restart: async () => (await stop(), startRelay(test, { state, udp: native.port, web: lobby.port })),
  };
}

/** Joins with the options of `tactus call`. */
export function startNative(test, link, ...options) {
  const stats = join(folder(test), "stats.jsonl");
  const name = options.includes("--name") ? [] : ["--name", "native"];
  const { child, stop } = start(test, "tactus", ["call", `${link}`, "--headless", "--stats", stats, ...name, ...options]);
  const seconds = () => (existsSync(stats) ? readFileSync(stats, "utf8") : "").split("\n").slice(0, -1).map(JSON.parse);
  const latest = () => seconds().at(-1) ?? { remotes: [] };
  return {
    /** Waits for the client to end by itself, and gives its exit status. */
    status: async () => (await until("the client ends", () => child.exitCode !== null), child.exitCode),
    stop,
    latest,
    remote: (wanted) => latest().remotes.find((remote) => remote.name === wanted),
    chat: () => seconds().flatMap((second) => second.chat ?? []),
    /** Needs `--chat`. */
    type: (line) => child.stdin.write(`${line}\n`),
  };
}
