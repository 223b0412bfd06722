"""Where things are on this machine, and the error that ends a benchmark."""

import os
import sys
from pathlib import Path

PROJECT = Path(__file__).resolve().parents[4]
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "tactus" / "bench"


class BenchError(Exception):
    """Its text is one line that names the cause and what to do."""


def say(text: str) -> None:
    """Progress goes to standard error, so that standard output holds only results."""
    print(f"bench: {text}", file=sys.stderr, flush=True)
