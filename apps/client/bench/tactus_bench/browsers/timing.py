"""How much later a flash and a sound leave a call than they enter it. Times are seconds on the system's clock."""

import subprocess
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..picture import FFMPEG

Samples = NDArray[np.float64]

# Wideband PESQ's.
HERTZ = 16_000
# The delays that are looked for.
EARLIEST, LATEST = -0.1, 1.5
# How much speech around a flash is looked for. It must be longer than the pauses.
PHRASE_SECONDS = 1.2
BRIGHT = 128


@dataclass(frozen=True)
class Sound:
    began: float
    samples: Samples

    def between(self, start: float, seconds: float) -> Samples:
        """With silence for what was not recorded."""
        places = round((start - self.began) * HERTZ) + np.arange(round(seconds * HERTZ))
        known = (places >= 0) & (places < len(self.samples))
        cut = np.zeros(len(places))
        cut[known] = self.samples[places[known]]
        return cut


@dataclass(frozen=True)
class Trace:
    """What passed one end of a call."""

    flashes: Sequence[float]
    sound: Sound


def read(path: Path) -> Samples:
    """A sound file. A client that heard nothing leaves none."""
    command = [*FFMPEG, "-v", "error", "-i", str(path), "-ac", "1", "-ar", str(HERTZ), "-f", "f64le", "-"]
    return np.frombuffer(subprocess.check_output(command) if path.exists() else b"", np.float64)


def flashes(corners: Iterable[tuple[float, int]]) -> list[float]:
    """When the corner turned white, from each picture's time and the brightness there."""
    return [time for (_, before), (time, after) in pairwise(corners) if before < BRIGHT <= after]


def sound_delay(sent: Sound, heard: Sound, at: float) -> float | None:
    """Of the speech that was sent around `at`, by where it is most like what was heard."""
    start = at - PHRASE_SECONDS / 2
    phrase = sent.between(start, PHRASE_SECONDS)
    around = heard.between(start + EARLIEST, PHRASE_SECONDS + LATEST - EARLIEST)
    spectrum = np.fft.rfft(around) * np.conj(np.fft.rfft(phrase, len(around)))
    likeness = np.abs(np.fft.irfft(spectrum, len(around))[: len(around) - len(phrase)])
    return EARLIEST + int(likeness.argmax()) / HERTZ if likeness.any() else None


def lips_ms(sent: Trace, got: Trace, start: float, end: float) -> list[float]:
    """For each flash that was sent in that time and came through, how long after it its sound was heard."""
    lags = []
    for flash in (flash for flash in sent.flashes if start <= flash < end):
        picture = next((shown - flash for shown in got.flashes if EARLIEST < shown - flash < LATEST), None)
        sound = sound_delay(sent.sound, got.sound, flash)
        if picture is not None and sound is not None:
            lags.append(1000 * (sound - picture))
    return lags
