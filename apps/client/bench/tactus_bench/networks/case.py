"""What a case is, and what it finds."""

import importlib
import pkgutil
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from .internet import Router
from .scene import Scene


@dataclass(frozen=True)
class Check:
    """A figure and its bounds. One that could not be measured is None, and fails."""

    what: str
    value: float | None
    least: float | None = None
    most: float | None = None

    @classmethod
    def that(cls, what: str, holds: bool) -> "Check":
        return cls(what, holds)

    @property
    def passed(self) -> bool:
        if self.value is None or isinstance(self.value, bool):
            return bool(self.value)
        return (self.least is None or self.value >= self.least) and (self.most is None or self.value <= self.most)

    @property
    def measured(self) -> str:
        if isinstance(self.value, bool):
            return "yes" if self.value else "no"
        return "-" if self.value is None else f"{round(self.value, 2):g}"

    @property
    def bounds(self) -> str:
        if isinstance(self.value, bool):
            return "yes"
        limits = (("at least", self.least), ("at most", self.most))
        return ", ".join(f"{words} {limit:g}" for words, limit in limits if limit is not None)


@dataclass(frozen=True)
class Case:
    name: str
    hold: Callable[[Scene], list[Check]]
    # The routers of the two homes.
    ann: Router = "cone"
    bob: Router = "cone"


def all_cases(suite: str = "networks") -> dict[str, Case]:
    """A suite is this package or one beside it."""
    names = (module.name for module in pkgutil.iter_modules([str(Path(__file__).parents[1] / suite)]))
    modules = (importlib.import_module(f"..{suite}.{name}", __package__) for name in names)
    return {case.name: case for module in modules for case in getattr(module, "CASES", [])}
