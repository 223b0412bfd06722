"""Runs the desktop's cases."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from ..folders import Folders
from ..machine import BenchError, say
from ..networks.case import Check
from ..networks.run import tabulate
from ..room import Room
from . import sharing, sound
from .desk import Desk

SERVERS = ("pulseaudio", "pipewire")
CASES: dict[str, Callable[[Desk], list[Check]]] = {
    "wayland": sharing.wayland,
    "cancelled": sharing.cancelled,
    "window": sharing.window,
    **{f"{server}-in": partial(sound.microphone, server=server) for server in SERVERS},
    **{f"{server}-out": partial(sound.speaker, server=server) for server in SERVERS},
    **{f"bursts-{length}": partial(sound.bursts, milliseconds=length) for length in (10, 40, 100)},
}


def choose(names: Sequence[str]) -> list[str]:
    """With no names, every case."""
    if unknown := [name for name in names if name not in CASES]:
        raise BenchError(f"there is no case {unknown[0]}; the cases are {', '.join(CASES)}")
    return list(names or CASES)


def run(names: Sequence[str], binaries: Path, folders: Folders) -> bool:
    """True if every check passed."""

    def hold(name: str, folder: Path) -> list[Check]:
        try:
            with Room(folder) as room:
                return CASES[name](Desk(room, binaries))
        except BenchError as error:
            say(f"{name}: {error}")
            return [Check.that("the call is held", False)]

    return tabulate(names, folders, hold)
