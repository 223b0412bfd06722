"""What stays the same over all the calls of one comparison."""

from dataclasses import dataclass
from pathlib import Path

from .y4m import Clip


@dataclass(frozen=True)
class Settings:
    clip: Clip
    audio: Path
    # Whether the clip is sent as a shared screen, and not as a camera.
    screen: bool
    seed: int
    # Tactus's folder of binaries, and JOB=VARIANT for its clients and for its relay.
    binaries: Path
    client_variants: list[str]
    relay_variants: list[str]
    chromium_max_kbps: int
