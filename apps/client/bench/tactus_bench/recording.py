"""Reads what a Tactus client recorded."""

import re
import struct
import subprocess
import wave
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .figures import Shown, Window
from .picture import FFMPEG, luma, sampling_step, scaling
from .y4m import Clip, Luma

IVF_HEADER_BYTES = 32
UNIT_HEADER = struct.Struct("<IQ")
# Logs a line for each picture, from which PICTURE_LINE takes the milliseconds and the height.
LIST_PICTURES = "settb=1/1000,showinfo=checksum=0"
PICTURE_LINE = re.compile(r" n: *\d+ +pts: *(\d+) .* s:\d+x(\d+) ")
NO_OUTPUT = ("-vf", f"{LIST_PICTURES},scale=16:16:flags=neighbor", "-fps_mode", "passthrough", "-f", "null", "-")
ERROR_LINE = re.compile(r"\[(?:error|fatal)\] (.*)")


@dataclass(frozen=True)
class Decoded:
    shown: list[Shown]
    errors: list[str]
    output: bytes


def stamps(path: Path) -> list[float]:
    """The second at which each temporal unit was shown. A client that showed none leaves no file."""
    data, at, times = path.read_bytes() if path.exists() else b"", IVF_HEADER_BYTES, []
    while at + UNIT_HEADER.size <= len(data):
        size, milliseconds = UNIT_HEADER.unpack_from(data, at)
        times.append(milliseconds / 1000)
        at += UNIT_HEADER.size + size
    return times


def decode(path: Path, output: Sequence[str] = NO_OUTPUT, threads: int = 0) -> Decoded:
    """Decodes all of it with dav1d. `output` is FFmpeg's options, with LIST_PICTURES as the first filter."""
    if not path.exists():
        return Decoded([], [], b"")
    source = ["-copyts", "-threads", str(threads), "-c:v", "libdav1d", "-i", str(path)]
    # It yields to a call that may be running. A coarser time base would make two close pictures an error.
    command = ["nice", "-n", "19", *FFMPEG, "-v", "level+info", *source, "-enc_time_base", "1:1000", *output]
    done = subprocess.run(command, capture_output=True, check=False)
    log = done.stderr.decode(errors="replace")
    shown = [Shown(int(stamp) / 1000, int(height)) for stamp, height in PICTURE_LINE.findall(log)]
    errors = ERROR_LINE.findall(log) or ([f"FFmpeg ended with {done.returncode}"] if done.returncode else [])
    return Decoded(shown, errors, done.stdout)


def sample(path: Path, clip: Clip, window: Window) -> tuple[Decoded, Luma]:
    """In one pass: every picture's time and size, and the pictures to score."""
    step = sampling_step(sum(map(window.holds, stamps(path))))
    select = f"select='between(t,{window.start},{window.end})*not(mod(n,{step}))'"
    decoded = decode(path, scaling(clip, f"{LIST_PICTURES},{select}"))
    return decoded, luma(decoded.output, clip)


def loudness(path: Path, window: Window) -> float:
    """The root mean square of a 16-bit mono WAV, as a share of full scale."""
    if not path.exists():
        return 0
    with wave.open(str(path)) as sound:
        rate, samples = sound.getframerate(), np.frombuffer(sound.readframes(sound.getnframes()), "<i2")
    heard = samples[window.start * rate : window.end * rate] / 2**15
    return float(np.sqrt(np.square(heard).mean())) if len(heard) else 0
