"""A fresh folder for each call's recordings, statistics and logs."""

import itertools
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

LONGEST_NAME = 100


class Folders:
    """They are kept under `kept_in`, or without it deleted after each call."""

    def __init__(self, kept_in: Path | None) -> None:
        self.kept_in = kept_in

    @contextmanager
    def new(self, name: str) -> Iterator[Path]:
        if not self.kept_in:
            with tempfile.TemporaryDirectory(prefix="tactus-bench-") as folder:
                yield Path(folder)
            return
        first = self.kept_in.resolve() / re.sub(r"\W+", "-", name)[-LONGEST_NAME:]
        paths = itertools.chain([first], (Path(f"{first}.{number}") for number in itertools.count(2)))
        free = next(path for path in paths if not path.exists())
        free.mkdir(parents=True)
        yield free
