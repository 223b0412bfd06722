"""Builds the distribution's xdg-desktop-portal-wlr so that it runs without a GPU.

Version 0.7 can send frames through plain memory, but won't start unless a GPU's buffers are on offer too.
"""

import re
import subprocess
import tempfile
from pathlib import Path

from ..machine import CACHE, BenchError, say

PACKAGE = "xdg-desktop-portal-wlr"
WANTS_GPU = "cast->screencopy_frame_info[DMABUF].format == DRM_FORMAT_INVALID"


def back_end() -> Path:
    program = CACHE / PACKAGE
    if not program.exists():
        say(f"building {PACKAGE} into {CACHE}; this is done once")
        CACHE.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=CACHE) as scratch:
            source = _fetch(Path(scratch))
            check = source / "src/screencast/screencast.c"
            check.write_text(check.read_text().replace(WANTS_GPU, "false"))
            _run(source, "meson", "setup", "build", "-Dwerror=false", "-Dman-pages=disabled", "-Dsystemd=disabled")
            _run(source, "ninja", "-C", "build")
            (source / "build" / PACKAGE).replace(program)
    return program


def _fetch(folder: Path) -> Path:
    """With lists of its own, since the system's seldom have sources."""
    origin = re.search(r"\| (\S+) ([\w-]+)/(\w+) ", _run(folder, "apt-cache", "madison", PACKAGE))
    if not origin:
        raise BenchError(f"apt does not know {PACKAGE}; run apt-get update")
    (folder / "sources.list").write_text(f"deb-src {' '.join(origin.groups())}\n")
    (folder / "lists/partial").mkdir(parents=True)
    own = {"Etc::SourceList": "sources.list", "Etc::SourceParts": "none", "State::Lists": "lists", "Cache": "."}
    apt = ("apt-get", *(f"-oDir::{name}={folder / path}" for name, path in own.items()))
    _run(folder, *apt, "update")
    _run(folder, *apt, "source", PACKAGE)
    return next(folder.glob(f"{PACKAGE}-*/"))


def _run(folder: Path, *command: str) -> str:
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    if done.returncode:
        last_words = (done.stderr or done.stdout).strip().rpartition("\n")[2]
        raise BenchError(f"{PACKAGE} could not be built: {command[0]} says {last_words}")
    return done.stdout
