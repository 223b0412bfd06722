// What each tile has to show.

import { foreignCodec } from "./roster.js";
import { isolated } from "./text.js";

/**
 * @typedef {object} Subject
 * @property {string} id
 * @property {"camera" | "screen"} kind
 * @property {boolean} isOwn
 * @property {string} name
 * @property {string} title
 * @property {MediaStreamTrack | null} track
 * @property {string | null} state Why there is no picture.
 * @property {boolean} [muted]
 * @property {boolean} [speaking]
 * @property {boolean} [hand]
 * @property {number} rank Its claim to a seat.
 * @property {import("./roster.js").Stream} [stream] What to ask the relay for.
 */

/**
 * @param {import("./devices.js").Devices} devices
 * @param {"camera" | "screen"} kind
 * @param {string} name
 * @returns {Subject}
 */
export function ownSubject({ tracks, muted }, kind, name) {
  const [track, isCamera] = [tracks[kind], kind === "camera"];
  return {
    id: `own ${kind}`,
    kind,
    isOwn: true,
    name,
    title: isCamera ? "You" : "Your screen",
    track,
    state: track ? null : "Camera off",
    muted: isCamera && muted,
    rank: 0,
  };
}

/**
 * Everyone's camera in the order that they came, and then the screens, the newest last.
 * @param {import("./call.js").Call} call
 * @param {import("./voices.js").Voices} voices
 * @param {boolean} playsAv1
 * @returns {Subject[]}
 */
export function remoteSubjects({ roster, connection, state: callState }, voices, playsAv1) {
  const streams = [...roster.streams.values()];

  /** @type {(person: import("./roster.js").Person, kind: "camera" | "screen") => Subject} */
  const subject = ({ id, name, muted, hand }, kind) => {
    const video = roster.streamOf(id, kind);
    const wrongSecret = streams.some((stream) => stream.participant === id && stream.wrongSecret);
    const hindrance = wrongSecret ? "Different secret: ask for their link" : hindranceOf(video, playsAv1);
    const stream = hindrance ? undefined : video;
    const isCamera = kind === "camera";
    return {
      id: `${id} ${kind}`,
      kind,
      isOwn: false,
      name,
      title: isCamera ? isolated(name) : `${isolated(name)}’s screen`,
      track: stream && callState === "connected" ? connection.trackOf(roster.midOf(stream.stream)) : null,
      state: hindrance ?? (stream?.paused ? "Video paused for bandwidth" : null),
      muted: isCamera && muted,
      speaking: isCamera && !muted && voices.isSpeaking(id),
      hand: isCamera && hand,
      // Of those who have not spoken, a picture goes before a stand-in.
      rank: (isCamera ? voices.rank(id) : 0) + Number(Boolean(stream)),
      stream,
    };
  };

  const sharers = new Set(
    streams.filter(({ kind }) => kind === "screen").map((it) => roster.people.get(it.participant)),
  );
  return [
    ...[...roster.people.values()].map((person) => subject(person, "camera")),
    ...[...sharers].flatMap((person) => (person ? subject(person, "screen") : [])),
  ];
}

/**
 * @param {import("./roster.js").Stream | undefined} video
 * @param {boolean} playsAv1
 */
function hindranceOf(video, playsAv1) {
  if (!video) return "Camera off";
  if (foreignCodec(video)) return `Can’t play ${video.codec} video`;
  return playsAv1 ? null : "This browser can’t play AV1";
}
