// What this browser can do.

/** @typedef {{playsAv1: boolean, codesAv1: boolean, codesLayers: boolean}} Support */

/**
 * Why this browser can't join at all, if it can't.
 * @param {boolean} encrypted
 */
export function obstacle(encrypted) {
  if (!isSecureContext) {
    return {
      title: "This page needs HTTPS",
      text: "Browsers allow calls only from a secure address. Ask whoever runs the relay for a link that starts with https://.",
    };
  }
  if (!("RTCPeerConnection" in self) || !("setCodecPreferences" in RTCRtpTransceiver.prototype)) {
    return {
      title: "This browser can’t make calls",
      text: "Its WebRTC is turned off or too old. Open the link in a recent Chrome, Edge or Firefox.",
    };
  }
  if (encrypted && !("RTCRtpScriptTransform" in self)) {
    return {
      title: "This browser can’t encrypt the call",
      text: "The call is end-to-end encrypted, and can’t be joined without that. Open the link in a recent Chrome, Edge or Firefox.",
    };
  }
  return null;
}

/** @returns {Promise<Support>} */
export async function probeSupport() {
  const playsAv1 = codecsFor("video").some(isAv1);
  const codesAv1 = playsAv1 && Boolean(RTCRtpSender.getCapabilities("video")?.codecs.some(isAv1));
  return { playsAv1, codesAv1, codesLayers: codesAv1 && (await canCodeLayers().catch(() => false)) };
}

/**
 * The codecs to offer.
 * @param {"audio" | "video"} media
 */
export function codecsFor(media) {
  const codecs = RTCRtpReceiver.getCapabilities(media)?.codecs ?? [];
  return [...codecs.filter(isAv1), ...codecs.filter(({ mimeType }) => /\/(opus|rtx)$/i.test(mimeType))];
}

/** @param {RTCRtpCodec} codec */
function isAv1({ mimeType, sdpFmtpLine = "" }) {
  return /\/av1$/i.test(mimeType) && !/profile=[12]/.test(sdpFmtpLine);
}

/** A browser that has never heard of scalability modes says yes to any, so the mode is also read back. */
async function canCodeLayers() {
  const mode = { scalabilityMode: "L3T2" };
  const peer = new RTCPeerConnection();
  try {
    const { sender } = peer.addTransceiver("video", { sendEncodings: [{ active: true, ...mode }] });
    if (!("scalabilityMode" in sender.getParameters().encodings[0])) return false;
  } finally {
    peer.close();
  }
  const video = { contentType: "video/AV1", width: 1280, height: 720, bitrate: 1_650_000, framerate: 30, ...mode };
  return (await navigator.mediaCapabilities.encodingInfo({ type: "webrtc", video })).supported;
}
