"""What FFmpeg and Chromium make of a recorded file."""

import json
import re
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .. import recording
from ..machine import BenchError
from ..page import Page
from ..picture import FFMPEG
from . import slate

PAGE = Path(__file__).with_name("play.html")
DURATION = re.compile(r"Duration: (\d+):(\d+):([\d.]+)")
SIDE = 16
THUMBNAILS = ("-an", "-vf", f"{recording.LIST_PICTURES},scale={SIDE}:{SIDE}:flags=area,format=yuv420p,extractplanes=y")
RAW = ("-fps_mode", "passthrough", "-f", "rawvideo", "-")
CHROMIUM_SECONDS = 90


@dataclass(frozen=True)
class Played:
    seconds: float | None
    errors: list[str]
    stamps: list[float]
    heights: set[int]
    flashes: dict[float, float]
    beeps: list[float]


def ffmpeg(path: Path) -> Played:
    if not path.exists():
        raise BenchError(f"there is no {path.name}")
    about = subprocess.run([*FFMPEG, "-i", path], capture_output=True, text=True, check=False).stderr
    found = DURATION.search(about)
    seconds = int(found[1]) * 3600 + int(found[2]) * 60 + float(found[3]) if found else None
    video = recording.Decoded([], [], b"")
    if "Video:" in about:
        # With more threads, dav1d puts out a lower layer too of the last picture before a sequence with one.
        video = recording.decode(path, (*THUMBNAILS, *RAW), threads=1)
    stamps, heights = [shown.time for shown in video.shown], {shown.height for shown in video.shown}
    means = np.frombuffer(video.output, np.uint8).reshape(-1, SIDE * SIDE).mean(1)
    errors, beeps = video.errors, []
    if "Audio:" in about:
        command = [*FFMPEG, "-v", "warning", "-i", str(path), "-vn", "-f", "f32le", "-"]
        sound = subprocess.run(command, capture_output=True, check=False)
        errors, beeps = errors + sound.stderr.decode().splitlines(), slate.beeps(np.frombuffer(sound.stdout, "<f4"))
    return Played(seconds, errors, stamps, heights, slate.flashes(stamps, list(means)), beeps)


class _Player(Page):
    def __init__(self, folder: Path, files: Sequence[Path], config: dict[str, Any]) -> None:
        super().__init__(folder)
        self.files = {f"/{file.name}": file for file in files}
        self.config = config

    def answer(self, path: str) -> bytes:
        return json.dumps(self.config).encode() if path == "/config" else self.files.get(path, PAGE).read_bytes()


def chromium(folder: Path, flashes: dict[Path, list[float]], apart_ms: int) -> dict[str, Any]:
    """By file name, what play.html finds. It looks for the beep and the flash near each of `flashes`."""
    files = {path.name: near for path, near in flashes.items()}
    config = {"files": files, "apart": apart_ms / 1000, "bright": slate.BRIGHT, "loud": slate.LOUD}
    with _Player(folder, list(flashes), config) as player:
        player.run(CHROMIUM_SECONDS)
    if "files" not in player.result:
        raise BenchError(f"Chromium: {player.result.get('error', 'the files did not play to their ends')}")
    return dict(player.result["files"])
