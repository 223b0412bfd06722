"""Runs cases one after another, and prints a Markdown table of their checks as it goes."""

import json
import os
import subprocess
from collections.abc import Callable, Sequence
from pathlib import Path

from .. import clips
from ..folders import Folders
from ..machine import BenchError, say
from ..processes import module
from . import internet
from .case import Check

WIDTHS = {"Case": 16, "Check": 44, "Measured": 8, "Bound": 14, "Result": 6}


def choose(names: Sequence[str], known: list[str]) -> list[str]:
    """With no names, every case."""
    if unknown := [name for name in names if name not in known]:
        raise BenchError(f"there is no case {unknown[0]}; the cases are {', '.join(known)}")
    if os.geteuid() != 0:
        raise BenchError("network namespaces need root; run ./run build, then this with sudo and --bin target/release")
    return list(names) or known


def run(suite: str, names: Sequence[str], binaries: Path, folders: Folders) -> bool:
    """True if every check passed."""
    # They cannot be fetched from inside the namespaces.
    clips.video("camera")
    clips.speech()
    return isolate("networks.isolated", names, binaries, folders, suite)


def isolate(holder: str, names: Sequence[str], binaries: Path, folders: Folders, *words: str) -> bool:
    """Runs the module `holder` for each case, in namespaces of its own. `words` are its first arguments."""
    return tabulate(names, folders, lambda name, folder: _hold([*module(holder), *words], name, binaries, folder))


def tabulate(names: Sequence[str], folders: Folders, hold: Callable[[str, Path], list[Check]]) -> bool:
    """Holds each case in a folder of its own. True if every check passed."""
    _row(*WIDTHS)
    _row(*("-" * width for width in WIDTHS.values()))
    passed = True
    for name in names:
        with folders.new(name) as folder:
            checks = hold(name, folder)
        for check in checks:
            _row(name, check.what, check.measured, check.bounds, "ok" if check.passed else "FAIL")
            passed &= check.passed
    return passed


def _hold(holder: list[str], name: str, binaries: Path, folder: Path) -> list[Check]:
    command = [*internet.ISOLATED, *holder, name, str(binaries), str(folder)]
    done = subprocess.run(command, stdout=subprocess.PIPE, check=False)
    if done.returncode:
        raise BenchError(f"the case {name} could not be run; mend what it says above")
    outcome = json.loads(done.stdout)
    if "error" in outcome:
        say(f"{name}: {outcome['error']}")
        return [Check.that("the call is held", False)]
    return [Check(**check) for check in outcome["checks"]]


def _row(*cells: str) -> None:
    print("| " + " | ".join(map(str.ljust, cells, WIDTHS.values())) + " |", flush=True)
