"""One user's session, apart from the real one, and a call from it."""

import os
import pwd
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from ..machine import BenchError
from ..processes import PATIENCE_SECONDS, Child
from ..room import Room

LONGEST_CALL_SECONDS = 90


def seconds_until(holds: Callable[[], object], most: float = PATIENCE_SECONDS) -> float | None:
    start = time.monotonic()
    while (waited := time.monotonic() - start) < most:
        if holds():
            return waited
        time.sleep(0.1)
    return None


def wait_for(what: str, holds: Callable[[], object]) -> None:
    if seconds_until(holds) is None:
        raise BenchError(f"{what} did not come")


class Desk:
    """Ann sits at it. Bob is elsewhere in the call, and records it."""

    def __init__(self, room: Room, binaries: Path) -> None:
        self.room, self.binaries = room, binaries
        self.home = Path(room.enter_context(tempfile.TemporaryDirectory(prefix="desk-", ignore_cleanup_errors=True)))
        self.tactus = shutil.copy(binaries / "tactus", self.home)
        self.environment = {"PATH": os.defpath, "LANG": "C.UTF-8", "HOME": self.home, "XDG_RUNTIME_DIR": self.home}
        self.as_user: list[str] = []
        # Sway and the sound servers are not meant to run as root.
        if os.geteuid() == 0:
            user = pwd.getpwnam("nobody")
            os.chown(self.home, user.pw_uid, user.pw_gid)
            self.as_user = ["setpriv", f"--reuid={user.pw_uid}", f"--regid={user.pw_gid}", "--clear-groups"]
        self.link = room.relay(binaries)[1]

    def start(self, name: str, *command: object) -> Child:
        return self.room.start(name, *self._inside(*command))

    def ask(self, *command: object) -> str:
        done = subprocess.run(self._inside(*command), capture_output=True, text=True, timeout=30, check=False)
        return done.stdout

    def write(self, name: str, text: str) -> None:
        self.ask("mkdir", "-p", (self.home / name).parent)
        (self.home / name).write_text(text)

    def start_bus(self) -> None:
        address = self.environment["DBUS_SESSION_BUS_ADDRESS"] = f"unix:path={self.home}/bus"
        self.start(
            "bus", "dbus-daemon", "--session", "--nofork", f"--address={address}", "--print-address"
        ).first_line()

    def start_pipewire(self) -> None:
        self.start_bus()
        self.start("pipewire", "pipewire")
        wait_for("PipeWire", (self.home / "pipewire-0").exists)
        self.start("wireplumber", "wireplumber")

    def start_x(self) -> None:
        server = self.start("xvfb", "Xvfb", "-displayfd", "1", "-noreset", "-screen", "0", "1280x720x24")
        self.environment["DISPLAY"] = f":{server.first_line()}"

    def ann(self, *options: object) -> Child:
        call = ("call", self.link, "--name", "ann", "--seconds", LONGEST_CALL_SECONDS)
        return self.start("ann", self.tactus, *call, *options)

    def bob(self, *options: object) -> Child:
        words = ("call", self.link, *self.room.recording("bob"), *options)
        return self.room.client("bob", self.binaries, LONGEST_CALL_SECONDS, *words)

    def ann_was_told(self, words: str) -> bool:
        return words in (self.room.folder / "ann.log").read_text(errors="replace")

    def _inside(self, *command: object) -> list[str]:
        variables = (f"{name}={value}" for name, value in self.environment.items())
        return [*self.as_user, "env", "-i", "-C", str(self.home), *variables, *map(str, command)]
