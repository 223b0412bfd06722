"""A clip that flashes and a sound that beeps at the same moments, and how to find both again."""

import wave
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

WIDTH, HEIGHT, FPS, RATE = 640, 360, 30, 48_000
BLOCKS = (HEIGHT // 4, WIDTH // 4)
# Both loop at this many seconds, and are on between these two.
PERIOD, ON, OFF = 2, 1.0, 1.4
# A picture's mean is about 85 or 175, and a beep's amplitude is 0.5.
BRIGHT, LOUD = 130, 0.2
# A flash is timed only if a picture without it came this shortly before, which a freeze rules out.
FLUENT_SECONDS = 0.045
# A beep counts only after this much quiet.
QUIET_SECONDS = 1.0


def _blocks(levels: NDArray[np.int64]) -> NDArray[np.int64]:
    return levels.repeat(4, 0).repeat(4, 1)


def write(folder: Path, noise: int) -> tuple[Path, Path]:
    """The clip is a drifting texture. With `noise` it costs enough bits for a thin link to make it smaller."""
    clip, sound, random = folder / "flash.y4m", folder / "beep.wav", np.random.default_rng(1)
    texture = _blocks(random.integers(47, 127, BLOCKS))
    with clip.open("wb") as file:
        file.write(f"YUV4MPEG2 W{WIDTH} H{HEIGHT} F{FPS}:1 C420\n".encode())
        for number in range(PERIOD * FPS):
            luma = np.roll(texture, 6 * number, 0) + _blocks(random.integers(-noise, noise + 1, BLOCKS))
            luma += 90 * (ON <= number / FPS < OFF)
            file.write(b"FRAME\n" + luma.astype(np.uint8).tobytes() + b"\x80" * (WIDTH * HEIGHT // 2))
    seconds = np.arange(PERIOD * RATE) / RATE
    samples = 0.5 * np.sin(2 * np.pi * 500 * seconds) * ((seconds >= ON) & (seconds < OFF))
    with wave.open(str(sound), "wb") as file:
        file.setparams((1, 2, RATE, 0, "NONE", ""))
        file.writeframes((samples * 2**15).astype("<i2").tobytes())
    return clip, sound


def flashes(seconds: list[float], means: list[float]) -> dict[float, float]:
    """When each begins, and how long before that the last picture came."""
    steps = zip(seconds, seconds[1:], means, means[1:], strict=False)
    return {at: at - before for before, at, old, new in steps if 40 < old < BRIGHT < new}


def beeps(samples: NDArray[np.float32]) -> list[float]:
    loud = np.flatnonzero(np.abs(samples) > LOUD) / RATE
    return [float(at) for at in loud[np.diff(loud, prepend=-QUIET_SECONDS) >= QUIET_SECONDS]]


def offsets(flashes: dict[float, float], beeps: list[float]) -> dict[float, float]:
    """For each flash that has a beep, how many milliseconds it comes after it."""
    timed = (flash for flash, gap in flashes.items() if gap < FLUENT_SECONDS)
    return {flash: 1000 * (flash - beep) for flash in timed for beep in beeps if abs(flash - beep) < PERIOD / 4}
