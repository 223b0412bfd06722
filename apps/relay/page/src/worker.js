// Every frame of an encrypted call passes through here. One that can't be sealed or opened is dropped.

import { localNow } from "./clock.js";
import { Opener } from "./opening.js";
import { PictureSealer, SoundSealer } from "./sealing.js";

/** @import { Bytes } from "./bytes.js" */
/** @import { Kind } from "./protocol.js" */
/** @typedef {RTCEncodedAudioFrame | RTCEncodedVideoFrame} Frame */
/** @typedef {{seals: Kind} | {opens: "audio" | "video"}} Role */

/**
 * @typedef {{type: "reset"}
 *   | {type: "clock", lead: number}
 *   | {type: "seal", kind: Kind, stream: number, key: import("./sframe.js").FrameKey, latency?: number}
 *   | {type: "open", stream: number, key: import("./opening.js").StreamKey | null}} Instruction
 */

/** @typedef {{options: Role, readable: ReadableStream<Frame>, writable: WritableStream<Frame>}} Transformer */

const opener = new Opener();
/** @type {Map<Kind, SoundSealer | PictureSealer>} */
const sealers = new Map();
let lead = 0;

self.addEventListener("message", (/** @type {MessageEvent<Instruction>} */ { data }) => {
  switch (data.type) {
    case "reset":
      sealers.clear();
      opener.forgetStreams();
      break;
    case "clock":
      lead = data.lead;
      break;
    case "seal": {
      const { kind, stream, key, latency } = data;
      sealers.set(kind, kind === "audio" ? new SoundSealer(stream, key, latency) : new PictureSealer(stream, key));
      break;
    }
    case "open":
      opener.setKey(data.stream, data.key);
      break;
  }
});

self.addEventListener("rtctransform", (event) => {
  const { options, readable, writable } = /** @type {Event & {transformer: Transformer}} */ (event).transformer;
  // A stream awaits each frame before it takes the next, which keeps their order.
  const converter = new TransformStream({
    async transform(/** @type {Frame} */ frame, controller) {
      const bytes = await convert(options, frame).catch(reportError);
      if (!bytes) return;
      frame.data = bytes.length === bytes.buffer.byteLength ? bytes.buffer : bytes.slice().buffer;
      controller.enqueue(frame);
    },
  });
  // The pipe breaks when its connection closes, which the page hears of by itself.
  readable
    .pipeThrough(converter)
    .pipeTo(writable)
    .catch(() => {});
});

/**
 * @param {Role} role
 * @param {Frame} frame
 * @returns {Promise<Bytes | null | undefined>}
 */
async function convert(role, frame) {
  const data = new Uint8Array(frame.data);
  if ("opens" in role) return role.opens === "audio" ? opener.openSound(data) : opener.openPicture(data);
  const timestamp = frame.getMetadata().rtpTimestamp ?? frame.timestamp;
  const isKey = "type" in frame && frame.type === "key";
  return sealers.get(role.seals)?.seal({ data, timestamp, isKey }, { now: localNow(), lead });
}
