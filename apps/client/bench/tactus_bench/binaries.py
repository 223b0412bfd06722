"""Finds or builds today's programs and the released ones."""

import os
import subprocess
import tempfile
from pathlib import Path

from .machine import CACHE, PROJECT, BenchError, say

RELEASE = "91a1e6d"
PROGRAMS = ("tactus", "tactus-relay")


def current(given: Path | None) -> Path:
    if given:
        return _checked(given)
    target = Path(os.environ.get("CARGO_TARGET_DIR") or PROJECT / "target").resolve()
    _build(PROJECT, target)
    return _checked(target / "release")


def released(given: Path | None) -> Path:
    if given:
        return _checked(given)
    folder = CACHE / RELEASE
    if not folder.exists():
        say(f"building {RELEASE} into {folder}; this is done once")
        archive = subprocess.run(["git", "-C", PROJECT, "archive", RELEASE], capture_output=True, check=False)
        if archive.returncode:
            raise BenchError(f"git cannot find {RELEASE}; run git fetch --unshallow, or give --old DIR")
        CACHE.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=CACHE) as scratch:
            source, target, built = Path(scratch), Path(scratch, "target"), Path(scratch, "built")
            subprocess.run(["tar", "-x", "-C", source], input=archive.stdout, check=True)
            _build(source, target)
            built.mkdir()
            for program in PROGRAMS:
                (target / "release" / program).replace(built / program)
            built.replace(folder)
    return _checked(folder)


def _build(source: Path, target: Path) -> None:
    environment = os.environ | {"CARGO_TARGET_DIR": str(target)}
    if subprocess.run([source / "run", "build"], env=environment, stdout=2, check=False).returncode:
        raise BenchError("the build failed; mend what it says above, or give a folder of binaries")


def _checked(folder: Path) -> Path:
    for program in PROGRAMS:
        if not os.access(folder / program, os.X_OK):
            raise BenchError(f"{folder} has no {program}; give a folder with {' and '.join(PROGRAMS)}")
    return folder.resolve()
