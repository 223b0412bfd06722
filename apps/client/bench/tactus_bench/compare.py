"""Runs Chromium and Tactus back to back on each case."""

from collections.abc import Iterator, Sequence

from . import chromium_call, tactus_call
from .cases import MIXED, Case
from .figures import Figures
from .folders import Folders
from .machine import say
from .settings import Settings
from .table import Row


class Comparison:
    def __init__(self, settings: Settings, folders: Folders) -> None:
        self.settings, self.folders = settings, folders
        # What a lone viewer got, so that the mixed room need not measure it again.
        self.alone: dict[Case, Figures] = {}

    def chromium(self, case: Case) -> Row:
        say(f"{case.name}: Chromium, {case.window.end} s")
        with self.folders.new(f"{case.name}-chromium") as folder:
            return Row(case.name, "Chromium", None, chromium_call.measure(case, self.settings, folder))

    def tactus(self, case: Case, hop: str) -> Row:
        say(f"{case.name}: Tactus, on the {hop}'s hop, {case.window.end} s")
        with self.folders.new(f"{case.name}-tactus-{hop}") as folder:
            [figures] = tactus_call.measure([case], hop == "sender", self.settings, folder)
        if hop == "viewer":
            self.alone[case] = figures
        return Row(case.name, "Tactus", hop, figures)

    def mixed(self, cases: Sequence[Case]) -> Iterator[Row]:
        """One viewer on each case's link, first alone and then all in one room."""
        for case in cases:
            if case not in self.alone:
                yield self.tactus(case, "viewer")
        say(f"{MIXED}: Tactus, {len(cases)} viewers, {cases[0].window.end} s")
        with self.folders.new(MIXED) as folder:
            together = tactus_call.measure(cases, False, self.settings, folder)
        for case, figures in zip(cases, together, strict=True):
            alone = {f"alone_{name}": self.alone[case][name] for name in ("vmaf", "fps")}
            yield Row(case.name.replace("steady", MIXED), "Tactus", "viewer", figures | alone)
