"""The programs of one case, each in its place on the small internet."""

import os
import shutil
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from .. import clips, recording
from ..figures import Shown
from ..machine import BenchError
from ..processes import PATIENCE_SECONDS, Child
from ..room import Room
from . import internet

POLL_SECONDS = 0.01


def wait_for(child: Child, what: str, is_done: Callable[[], bool]) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not is_done():
        child.check_running()
        if time.monotonic() > deadline:
            raise child.failure(f"did not {what} in {PATIENCE_SECONDS} s")
        time.sleep(POLL_SECONDS)


@dataclass(frozen=True)
class Viewer:
    """A client that records someone. Times are seconds of its call, as in its recording and statistics."""

    child: Child
    video: Path
    seconds: int
    # From the start of its process.
    first_picture_seconds: float
    # Its second 0, on the monotonic clock.
    began: float

    def wait_until(self, second: float) -> None:
        time.sleep(max(0, self.began + second - time.monotonic()))
        self.child.check_running()

    def finish(self) -> None:
        self.child.finish(self.seconds)

    def stamps(self) -> list[float]:
        return recording.stamps(self.video)

    def pictures(self) -> list[Shown]:
        return recording.decode(self.video).shown


class Scene(Room):
    def __init__(self, folder: Path, binaries: Path) -> None:
        super().__init__(folder)
        self.binaries = binaries
        # The options with which a client sends 720p at 30 fps, and speech.
        self.camera = ("--video", clips.video("camera"), "--audio", clips.speech())

    def start_in(self, place: str, name: str, *command: object) -> Child:
        return self.start(name, *internet.at(place), *command)

    @staticmethod
    def need(program: str) -> None:
        if not shutil.which(program):
            raise BenchError(f"this case needs {program}; install it, and disable any service that comes with it")

    def server(self, place: str, port: int, program: str, *words: object) -> None:
        """Starts another project's program, and waits until it listens on that TCP port."""
        self.need(program)
        child = self.start_in(place, program, program, *words)
        wait_for(child, "listen", lambda: bool(internet.run(place, "ss", "-Hlnt", f"sport = {port}")))

    def public_relay(self, *options: object) -> str:
        """Starts a relay at `public`, and returns an encrypted link to it."""
        relay, state = self.binaries / "tactus-relay", ("--state", self.folder / "state")
        self.start_in("public", "relay", relay, "serve", "--address", internet.PUBLIC, *state, *options).first_line()
        return internet.run("public", relay, "invite", "bench", "--encrypt", *state).strip()

    def person(self, place: str, name: str, seconds: float, *words: object, env: Sequence[str] = ()) -> Child:
        """`words` start with `call` or `host`. `env` holds NAME=VALUE."""
        own = ("--headless", "--name", name, "--seconds", seconds, "--stats", self.folder / f"{name}.jsonl")
        return self.start_in(place, name, "env", *env, self.binaries / "tactus", *words, *own)

    def viewer(self, place: str, name: str, seconds: int, link: str, of: str, env: Sequence[str] = ()) -> Viewer:
        """Joins, and returns at the first picture from the person named `of`."""
        video, launched = self.recorded(name, of, "ivf"), time.monotonic()
        child = self.person(place, name, seconds, "call", link, *self.recording(name), env=env)
        wait_for(child, "show a picture", lambda: bool(recording.stamps(video)))
        now, stamps = time.monotonic(), recording.stamps(video)
        return Viewer(child, video, seconds, now - launched, now - stamps[-1])


def forget_proxies() -> None:
    """This machine's proxies are out of reach in the namespaces."""
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        del os.environ[name]
