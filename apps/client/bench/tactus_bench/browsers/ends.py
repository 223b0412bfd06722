"""The two kinds of people in these calls. Each is named for its home, and reports what it sent and showed."""

import json
import subprocess
import time
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Any

import numpy as np

from .. import clips, recording
from ..figures import Shown
from ..machine import PROJECT
from ..networks.scene import Scene, wait_for
from ..picture import FFMPEG
from ..y4m import Clip
from . import timing
from .headset import SPEECH_LOOPS, Headset
from .timing import Sound, Trace

DRIVERS = PROJECT / "apps/relay/page/bench"
# Longer than any case, which stops everyone itself.
NATIVE_SECONDS = 90
HALF_TICK_SECONDS = 0.01
CORNER = f"{recording.LIST_PICTURES},crop=iw/20:ih/20:0:0,scale=1:1"
READ_CORNERS = ("-vf", CORNER, "-fps_mode", "passthrough", "-pix_fmt", "gray", "-f", "rawvideo", "-")


@dataclass(frozen=True)
class Watched:
    pictures: list[Shown]
    flashes: list[float]


class Native:
    """It sends the kinds in `sends`, and records the others."""

    def __init__(self, scene: Scene, name: str, link: str, sends: Sequence[str] = (), *more: str) -> None:
        self.scene, self.name, self.stats = scene, name, scene.folder / f"{name}.jsonl"
        options: list[object] = [*scene.recording(name), *more]
        if "camera" in sends:
            options += ["--video", clips.video("flash"), "--audio", clips.speech()]
        if "screen" in sends:
            options += ["--screen", clips.video("screen")]
        self.child = scene.person(name, name, NATIVE_SECONDS, "call", link, *options)
        wait_for(self.child, "start", self.stats.exists)
        # Its second 0.
        self.joined = time.time()
        wait_for(self.child, "join", lambda: '"connected":true' in self.stats.read_text())

    def latest(self) -> dict[str, Any]:
        return dict(json.loads(self.stats.read_text().rpartition("\n")[0].rpartition("\n")[2]))

    def leave(self) -> None:
        self.child.check_running()
        self.child.stop()

    def sent(self) -> Trace:
        """Both files loop from the client's first tick in the call."""
        log = map(json.loads, (self.scene.folder / "relay.log").read_text().splitlines())
        admitted = next(line["timestamp"] for line in log if self.name in line.get("name", ""))
        began = datetime.fromisoformat(admitted).timestamp() + HALF_TICK_SECONDS
        clip = Clip(clips.video("flash"))
        flashes = np.arange(0, NATIVE_SECONDS, len(clip.luma) / clip.fps) + began
        return Trace(flashes.tolist(), Sound(began, np.tile(timing.read(clips.speech()), SPEECH_LOOPS)))

    def watched(self, sender: str, kind: str = "camera") -> Watched:
        path = self.scene.recorded(self.name, sender, "ivf" if kind == "camera" else "screen.ivf")
        decoded = recording.decode(path, READ_CORNERS)
        pictures = [Shown(self.joined + second, height) for second, height in decoded.shown]
        return Watched(pictures, timing.flashes(zip((it.time for it in pictures), decoded.output, strict=False)))

    def heard(self, sender: str) -> Sound:
        return Sound(self.joined, timing.read(self.scene.recorded(self.name, sender, "wav")))


class Guest:
    """The page in Chromium or Firefox, under `guest.js`."""

    def __init__(self, scene: Scene, name: str, link: str, sends: Sequence[str], browser: str, height: int) -> None:
        self.name, self.headset, self.path = name, Headset(scene, name), scene.folder / f"{name}.json"
        environment = [f"PULSE_SERVER={self.headset.server}"]
        options: list[object] = ["--browser", browser, "--name", name, "--height", height, "--report", self.path]
        if "camera" in sends:
            frames = scene.folder / f"{name}-camera"
            frames.mkdir()
            still = ["-v", "error", "-i", str(clips.video("flash")), "-q:v", "2", str(frames / "%03d.jpg")]
            subprocess.run([*FFMPEG, *still], check=True)
            options += ["--camera", frames]
        if "screen" in sends:
            scene.need("Xvfb")
            display = scene.start(f"{name}-display", "Xvfb", "-displayfd", 1, "-screen", 0, "1920x1080x24")
            environment.append(f"DISPLAY=:{display.first_line()}")
            options.append("--share")
        self.child = scene.start_in(name, name, "env", *environment, "node", DRIVERS / "guest.js", link, *options)
        self.joined = float(self.child.first_line(patience=60))
        if "camera" in sends:
            self.headset.speak()

    def leave(self) -> None:
        self.child.check_running()
        self.child.stop()
        if not self.path.exists():
            raise self.child.failure("left no report")

    @cached_property
    def report(self) -> dict[str, Any]:
        return dict(json.loads(self.path.read_text()))

    def sent(self) -> Trace:
        return Trace(self.report["flashes"], self.headset.said.sound())

    def watched(self, sender: str, kind: str = "camera") -> Watched:
        shown = [it for it in self.report["shown"] if it["kind"] == kind and sender in it["title"]]
        pictures = [Shown(it["time"], it["height"]) for it in shown]
        return Watched(pictures, timing.flashes((it["time"], it["corner"]) for it in shown))

    def heard(self, sender: str) -> Sound:
        """Only one person speaks in a case."""
        return self.headset.heard.sound()
