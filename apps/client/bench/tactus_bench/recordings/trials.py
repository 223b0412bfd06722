"""Holds one case, in the namespaces that `networks.run` starts it in, and prints its checks as JSON."""

import errno
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

from .. import recording
from ..networks import internet
from ..networks.case import Check
from ..networks.isolated import report
from ..processes import Child
from ..room import Room
from . import players, slate

PORT = 4433
APART_MS = 45
# What a kill may cost, and the time that a client takes to start.
SHORT_SECONDS = 0.7


class Trial(Room):
    """Rex records to a small disk of his own. Its files are checked as they are once he is killed."""

    def __init__(self, folder: Path, binaries: Path) -> None:
        super().__init__(folder)
        self.binaries, self.disk = binaries, folder / "disk"
        self.disk.mkdir()
        subprocess.run(["mount", "-t", "tmpfs", "-o", "size=48m", "tmpfs", self.disk], check=True)

    def serve(self) -> tuple[Child, str]:
        return self.relay(self.binaries, port=PORT)

    def join(self, name: str, link: str, *options: object, seconds: float = 600) -> Child:
        return self.client(name, self.binaries, seconds, "call", link, *options)

    def record(self, link: str) -> None:
        self.began = time.monotonic()
        self.rex = self.join("rex", link, "--record", self.disk)

    def wait_until(self, second: float) -> None:
        time.sleep(max(0, self.began + second - time.monotonic()))
        self.rex.check_running()

    def fill_disk(self, until: float) -> None:
        filler = self.disk / "filler"
        try:
            filler.write_bytes(bytes(shutil.disk_usage(self.disk).total))
        except OSError as error:
            if error.errno != errno.ENOSPC:
                raise
        self.wait_until(until)
        filler.unlink()

    def kill_at(self, second: float) -> Path:
        """Ends the call, and returns a copy of Rex's folder."""
        self.wait_until(second)
        self.rex.process.kill()
        self.close()
        return Path(shutil.copytree(self.disk, self.folder / "rex"))


def _plays(trial: Trial, lengths: dict[Path, float]) -> tuple[list[Check], dict[str, players.Played]]:
    """Both players must play each file through at its length, with every flash beside its beep."""
    checks, played = [], {path.name: players.ffmpeg(path) for path in lengths}
    offsets = {path: slate.offsets(played[path.name].flashes, played[path.name].beeps) for path in lengths}
    in_chromium = players.chromium(trial.folder, {path: list(offsets[path]) for path in lengths}, APART_MS)
    for path, length in lengths.items():
        name, bounds = path.name, (length - SHORT_SECONDS, length + SHORT_SECONDS)
        ffmpeg, chromium = played[name], in_chromium[name]
        lasts = [chromium[key] for key in ("seconds", "ended", "heard")]
        checks += [
            Check(f"{name}: FFmpeg's errors", len(ffmpeg.errors), most=0),
            Check(f"{name}: FFmpeg's length, s", ffmpeg.seconds, *bounds),
            Check(f"{name}: Chromium's length, s", max(lasts, key=lambda it: abs(it - length)), *bounds),
            Check.that(f"{name}: Chromium seeks", chromium["isSeekable"]),
        ]
        if offsets[path]:
            checks += [
                Check(f"{name}: flash after beep, worst ms", max(offsets[path].values(), key=abs), -APART_MS, APART_MS),
                Check(f"{name}: pairs apart in Chromium", chromium["apart"], most=0),
            ]
    return checks, played


def rough(trial: Trial) -> list[Check]:
    """Rex's link is thin from second 6 to 14, the relay is killed at 20, and the disk is full from 32 to 35."""
    clip, sound = slate.write(trial.folder, noise=12)
    relay, link = trial.serve()
    trial.join("ann", link, "--video", clip, "--audio", sound)
    # With a second viewer Ann codes layers, of which Rex lacks the top one while his link is thin.
    trial.join("vic", link)
    trial.record(trial.shaped("rex", link, ("--down", "0:4000,6:200,14:4000"), 42))
    trial.wait_until(20)
    relay.process.kill()
    relay.process.wait()
    trial.serve()
    trial.wait_until(32)
    trial.fill_disk(until=35)
    files = trial.kill_at(42)

    checks, played = _plays(trial, {files / "ann.webm": 42})
    webm, ivf = played["ann.webm"], players.ffmpeg(files / "ann.ivf")
    units, pairs = recording.stamps(files / "ann.ivf"), slate.offsets(webm.flashes, webm.beeps)
    return [
        *checks,
        Check("pairs before the restart", sum(at < 20 for at in pairs), 4, 10),
        Check("pairs between it and the full disk", sum(20 < at < 32 for at in pairs), 2, 6),
        Check("pairs after the full disk", sum(at > 35 for at in pairs), 2, 4),
        Check("ann.ivf: heights", len(ivf.heights), 2, 8),
        Check("ann.ivf: pictures that FFmpeg misses", len(units) - len(ivf.stamps) + len(ivf.errors), 0, 0),
        Check("ann.ivf: FFmpeg's length, s", ivf.seconds, 41, 42.1),
        Check("ann.ivf: pictures in the full disk's middle", sum(33 < at < 35 for at in units), 0, 0),
        Check("ann.ivf: from room to a picture, s", min((at - 35 for at in units if at > 34), default=None), -0.1, 1),
    ]


def people(trial: Trial) -> list[Check]:
    """Ann has no camera and shares a screen. Bob has no microphone, and leaves. Cat comes late."""
    clip, sound = slate.write(trial.folder, noise=0)
    _, link = trial.serve()
    trial.record(link)
    trial.join("ann", link, "--screen", clip, "--audio", sound)
    trial.join("bob", link, "--video", clip, seconds=8)
    trial.wait_until(9)
    trial.join("cat", link, "--video", clip, "--audio", sound)
    files = trial.kill_at(18)

    lengths = {"ann.webm": 18, "ann.screen.webm": 18, "bob.webm": 8, "cat.webm": 18}
    checks, played = _plays(trial, {files / name: seconds for name, seconds in lengths.items()})
    return [
        *checks,
        Check("ann.webm: beeps", len(played["ann.webm"].beeps), 8, 9),
        Check("ann.screen.webm: beeps", len(played["ann.screen.webm"].beeps), 8, 9),
        Check("bob.webm: flashes", len(played["bob.webm"].flashes), 3, 4),
        Check("cat.webm: first picture, s", min(played["cat.webm"].stamps, default=None), 9, 10),
        Check("cat.webm: flashes", len(played["cat.webm"].flashes), 3, 4),
    ]


CASES: dict[str, Callable[[Trial], list[Check]]] = {"rough": rough, "people": people}


def _hold(name: str, binaries: str, folder: str) -> list[Check]:
    internet.start_loopback()
    with Trial(Path(folder), Path(binaries)) as trial:
        return CASES[name](trial)


if __name__ == "__main__":
    report(lambda: _hold(*sys.argv[1:]))
