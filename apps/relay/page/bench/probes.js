// These run in the browser, each on its own. Times are seconds on the system's clock.

/** Puts a canvas in the camera's place, since Firefox can't take a file as one. The microphone stays real. */
export function installCamera() {
  const { mediaDevices } = navigator;
  if (!mediaDevices) return;
  const size = { width: 1280, height: 720 };
  const canvas = Object.assign(document.createElement("canvas"), size);
  const capture = mediaDevices.getUserMedia.bind(mediaDevices);
  globalThis.camera = canvas.getContext("2d", { alpha: false });
  globalThis.flashes = [];
  mediaDevices.getUserMedia = async ({ audio, video }) => {
    const stream = audio ? await capture({ audio }) : new MediaStream();
    if (video) stream.addTrack(Object.assign(canvas.captureStream().getTracks()[0], { getSettings: () => size }));
    return stream;
  };
}

/** Loops these JPEG pictures at 30 a second, and notes in `flashes` when each loop begins. */
export async function loadCamera(files) {
  const decode = (file) => createImageBitmap(new Blob([Uint8Array.fromBase64(file)]));
  const pictures = await Promise.all(files.map(decode));
  const [began, period] = [performance.now(), 1000 / 30];
  const draw = (before) => {
    const number = Math.max(before + 1, Math.floor((performance.now() - began) / period));
    if (number % pictures.length < before % pictures.length) globalThis.flashes.push(Date.now() / 1000);
    globalThis.camera.drawImage(pictures[number % pictures.length], 0, 0);
    setTimeout(draw, began + (number + 1) * period - performance.now(), number);
  };
  draw(-1);
}

/** Notes the click on Join in `joined`, and in `shown` each remote picture with the brightness of its corner. */
export function watchPictures() {
  globalThis.shown = [];
  addEventListener("submit", () => (globalThis.joined = Date.now() / 1000));

  const cornerOf = async (video) => {
    const frame = new VideoFrame(video, { timestamp: 0 });
    const part = { rect: { x: 8, y: 8, width: 2, height: 2 } };
    const bytes = new Uint8Array(frame.allocationSize(part));
    await frame.copyTo(bytes, part).finally(() => frame.close());
    return bytes[0];
  };
  const watch = (video, counted) =>
    video.requestVideoFrameCallback(async (_, { expectedDisplayTime, height, presentedFrames }) => {
      if (!video.isConnected) return;
      watch(video, presentedFrames);
      const { dataset, ariaLabel: title } = video.closest("[data-kind]");
      const time = (Date.now() + expectedDisplayTime - performance.now()) / 1000;
      const picture = { kind: dataset.kind, title, time, height, corner: await cornerOf(video) };
      // A busy page is not called back for every picture that it shows.
      globalThis.shown.push(...Array(counted ? presentedFrames - counted : 1).fill(picture));
    });

  const watched = new WeakSet();
  new MutationObserver(() => {
    for (const video of document.querySelectorAll("video.remote")) {
      if (!watched.has(video)) watch(video);
      watched.add(video);
    }
  }).observe(document.querySelector("#gallery"), { childList: true, subtree: true });
}
