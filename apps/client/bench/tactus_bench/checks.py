"""What a call between two versions must achieve."""

import re
from contextlib import closing
from dataclasses import dataclass, field
from http.client import HTTPConnection, HTTPException
from pathlib import Path

from . import figures, recording
from .figures import Window
from .room import Room

# As a share of full scale. The speech is many times louder, and concealment fades to nothing.
LEAST_LOUDNESS = 0.01
POLICED_PACKETS = re.compile(r'^tactus_drops_total\{reason="policed"\} (\d+)', re.MULTILINE)
# What a relay or a host logs when it polices a stream, what the sender logs, and a panic.
ALARMS = re.compile(r"stream is (flagged|closed)|relay (is limiting|stopped) your|panicked")


@dataclass(frozen=True)
class Video:
    fps: tuple[int, int]
    height: tuple[int, int]


@dataclass(frozen=True)
class Expected:
    """The bounds show that media flows as it should. They are wide enough for a busy machine."""

    video: dict[str, Video]
    most_concealed_pct: float


CLEAN = Expected({"camera": Video((20, 33), (360, 720)), "screen": Video((4, 17), (540, 1080))}, 5)
LOSSY = Expected({"camera": Video((20, 33), (360, 720))}, 10)
THIN = Expected({"camera": Video((7, 33), (90, 720))}, 15)


@dataclass
class View:
    """Checks what one viewer got of one sender."""

    room: Room
    viewer: str
    sender: str
    window: Window
    expected: Expected
    faults: list[str] = field(default_factory=list)

    def video(self, kind: str) -> str:
        """Returns the size and the frame rate, in words."""
        path = self.room.recorded(self.viewer, self.sender, "screen.ivf" if kind == "screen" else "ivf")
        decoded, units = recording.decode(path), len(recording.stamps(path))
        if decoded.errors or len(decoded.shown) != units:
            cause = decoded.errors[0] if decoded.errors else "no error is given"
            self._fault(f"{len(decoded.shown)} of the {units} recorded {kind} pictures decode: {cause}")
        fps = figures.smoothness(decoded.shown, self.window)["fps"] or 0
        height = figures.sizes(decoded.shown, self.window)["height"] or 0
        self._within(f"{kind} pictures a second", fps, *self.expected.video[kind].fps)
        self._within(f"{kind} height", height, *self.expected.video[kind].height)
        seen = self.room.seen(self.viewer, self.sender, self.window)
        streams = [second.get("screen", {}) for second in seen] if kind == "screen" else seen
        if errors := max((stream.get("decode_errors", 0) for stream in streams), default=0):
            self._fault(f"{errors} {kind} pictures failed to decode in the call")
        return f"{kind} {height}p{fps:.0f}"

    def sound(self) -> None:
        heard = recording.loudness(self.room.recorded(self.viewer, self.sender, "wav"), self.window)
        self._within("loudness", heard, LEAST_LOUDNESS, 1)
        if seen := self.room.seen(self.viewer, self.sender, self.window):
            concealed_pct = seen[-1]["audio_concealed_ms"] / self.window.end / 10
            self._within("percentage of sound concealed", concealed_pct, 0, self.expected.most_concealed_pct)

    def connection(self) -> None:
        seen = self.room.seen(self.viewer, self.sender, self.window)
        if len(seen) < self.window.seconds:
            self._fault(f"the sender is listed in {len(seen)} of {self.window.seconds} seconds")
        if any(second["wrong_secret"] for second in seen):
            self._fault("media cannot be decrypted")
        if not all(line["connected"] and line["encrypted"] for line in self.room.stats(self.viewer, self.window)):
            self._fault("the call was not connected and encrypted throughout")

    def _within(self, what: str, value: float, least: float, most: float) -> None:
        if not least <= value <= most:
            self._fault(f"{what}: {value:.4g}, and not {least:g} to {most:g}")

    def _fault(self, text: str) -> None:
        self.faults.append(f"{self.viewer} from {self.sender}: {text}")


def policed_packets(admin_port: int) -> list[str]:
    try:
        with closing(HTTPConnection("127.0.0.1", admin_port, timeout=5)) as admin:
            admin.request("GET", "/metrics")
            found = POLICED_PACKETS.search(admin.getresponse().read().decode())
    except (OSError, HTTPException) as error:
        return [f"the relay's metrics cannot be read: {error}"]
    if not found:
        return ["the relay's metrics have no count of policed packets"]
    return [f"the relay policed {found[1]} packets"] if int(found[1]) else []


def logs(folder: Path) -> list[str]:
    lines = ((log.stem, line) for log in folder.glob("*.log") for line in log.read_text(errors="replace").splitlines())
    return [f"{name} logged: {line}" for name, line in lines if ALARMS.search(line)]
