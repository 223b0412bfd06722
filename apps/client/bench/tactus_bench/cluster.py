"""Restarts the relays of a cluster under meetings, and finds the longest gap that anyone had."""

import base64
import itertools
import os
import shutil
import subprocess
import time
import wave
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from . import checks, recording
from .figures import Window
from .folders import Folders
from .machine import BenchError
from .networks.case import Check
from .networks.run import tabulate
from .processes import Child, free_port
from .room import PORT_IN_LINK, Room

RELAYS = 3
MOST_GAP_SECONDS = 0.5
# A client of the release is closed and joins again, and a relay of it takes a move for that too.
MOST_REJOIN_SECONDS = 2
MOST_DRAIN_SECONDS = 8
JUDGED = Window(5, 30)
# Small, so that nine encoders and eighteen decoders leave two cores some room.
PICTURE = "testsrc2=320x180:rate=30:duration=4"
# It never pauses, so any quiet in a recording is a gap.
TONE = "sine=440:sample_rate=48000:duration=4,volume=2"
BLOCK_SECONDS = 0.02


@dataclass(frozen=True)
class Case:
    # For each meeting, the relay that each of its people joins.
    meetings: tuple[tuple[int, ...], ...]
    # The last relay is of the release and is not restarted, and so is the last person of each meeting.
    has_release: bool = False


CASES = {
    "restarts": Case(((0, 1, 2), (0, 0, 0), (1, 2, 2))),
    "release": Case(((0, 1, 2), (0, 0, 0)), has_release=True),
}


class Cluster(Room):
    def __init__(self, folder: Path, versions: list[Path]) -> None:
        super().__init__(folder)
        self.versions, self.nats, self.starts = versions, free_port(), itertools.count(1)
        self.ports = [0] * len(versions)
        self.relays: dict[int, Child] = {}

    def start_nats(self) -> None:
        if not shutil.which("nats-server"):
            raise BenchError("nats-server is not on PATH; install it")
        where = ("--addr", "127.0.0.1", "--port", self.nats, "--store_dir", self.folder / "nats")
        server = self.start("nats", "nats-server", "--jetstream", *where)
        while "Server is ready" not in server.log.read_text():
            server.check_running()
            time.sleep(0.05)

    def start_relay(self, number: int) -> None:
        serve = ("serve", "--listen", f"127.0.0.1:{self.ports[number]}", "--state", self.folder / "state")
        name, program = f"relay-{number}.{next(self.starts)}", self.versions[number] / "tactus-relay"
        self.relays[number] = self.start(name, program, *serve, "--nats", f"nats://127.0.0.1:{self.nats}")
        self.ports[number] = int(PORT_IN_LINK.findall(self.relays[number].first_line())[0])

    def restart(self, number: int) -> float:
        """Returns how long the relay took to exit."""
        began = time.monotonic()
        self.relays[number].process.terminate()
        self.relays[number].finish(MOST_DRAIN_SECONDS)
        took = time.monotonic() - began
        self.start_relay(number)
        return took

    def invite(self, room: str, number: int) -> str:
        where = ("--state", str(self.folder / "state"), "--address", f"127.0.0.1:{self.ports[number]}")
        command = [str(self.versions[0] / "tactus-relay"), "invite", room, *where]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()


def run(names: list[str], new: Path, old: Path | None, folders: Folders) -> bool:
    """`old` is needed for a case that has the release."""
    return tabulate(names, folders, lambda name, folder: _hold(CASES[name], new, old or new, folder))


def _hold(case: Case, new: Path, old: Path, folder: Path) -> list[Check]:
    last = old if case.has_release else new
    sources = ("--video", _synthesise(PICTURE, folder / "clip.y4m"), "--audio", _synthesise(TONE, folder / "tone.wav"))
    with Cluster(folder, [*[new] * (RELAYS - 1), last]) as cluster:
        cluster.start_nats()
        for number in range(RELAYS):
            cluster.start_relay(number)
        began, clients, pairs = time.monotonic(), [], []
        for room, relays in zip("abc", case.meetings, strict=False):
            secret = base64.urlsafe_b64encode(os.urandom(32)).decode().rstrip("=")
            people = {f"{room}{place}": relay for place, relay in enumerate(relays)}
            for name, relay in people.items():
                words = ("call", f"{cluster.invite(room, relay)}#{secret}", *sources, *cluster.recording(name))
                version = last if name == list(people)[-1] else new
                clients.append(cluster.client(name, version, JUDGED.end + 2, *words))
            pairs += list(itertools.permutations(people, 2))
        time.sleep(JUDGED.start + 1)
        drains = [cluster.restart(number) for number in range(RELAYS - case.has_release)]
        is_in_time = time.monotonic() - began < JUDGED.end - 1
        for client in clients:
            client.finish(JUDGED.end)
    most = MOST_REJOIN_SECONDS if case.has_release else MOST_GAP_SECONDS
    pictures = [_picture_gap(cluster.recorded(*pair, "ivf")) for pair in pairs]
    sounds = [_sound_gap(cluster.recorded(*pair, "wav")) for pair in pairs]
    seen = [cluster.seen(*pair, JUDGED) for pair in pairs]
    concealed = [
        later["audio_concealed_ms"] - earlier["audio_concealed_ms"]
        for seconds in seen
        for earlier, later in zip(seconds, seconds[2:], strict=False)
    ]
    errors = sum(seconds[-1].get("decode_errors", 0) for seconds in seen if seconds)
    return [
        Check("longest gap between pictures, s", max(pictures), 0.03, most),
        Check("longest gap in sound, s", max(sounds), most=most),
        Check("most sound concealed in 2 s, s", max(concealed) / 1000 if concealed else None, most=most),
        Check("longest drain, s", max(drains), 1, MOST_DRAIN_SECONDS),
        Check("pictures that failed to decode", errors, most=0),
        Check.that("every restart is in the time judged", is_in_time),
        Check.that("nobody is policed, and nothing panics", not checks.logs(folder)),
    ]


def _synthesise(source: str, path: Path) -> Path:
    subprocess.run(["ffmpeg", "-nostdin", "-v", "error", "-f", "lavfi", "-i", source, path], check=True)
    return path


def _longest_gap(times: list[float], window: Window) -> float:
    """The longest stretch of the window with none of `times`."""
    inside = [window.start, *filter(window.holds, times), window.end]
    return max(later - earlier for earlier, later in itertools.pairwise(inside))


def _picture_gap(path: Path) -> float:
    return _longest_gap(recording.stamps(path), JUDGED)


def _sound_gap(path: Path) -> float:
    """Concealment fades, so the tone counts as heard only at over half of its usual level."""
    if not path.exists():
        return JUDGED.seconds
    with wave.open(str(path)) as sound:
        size = int(sound.getframerate() * BLOCK_SECONDS)
        samples = np.frombuffer(sound.readframes(sound.getnframes()), "<i2") / 2**15
    levels = np.sqrt(np.square(samples[: len(samples) // size * size].reshape(-1, size)).mean(axis=1))
    heard = np.flatnonzero(levels > max(float(np.median(levels)) / 2, checks.LEAST_LOUDNESS))
    return max(_longest_gap([float(block) * BLOCK_SECONDS for block in heard], JUDGED) - BLOCK_SECONDS, 0)
