"""CPU time, from Linux's /proc."""

import os
import time
from collections.abc import Iterable
from pathlib import Path

from .figures import Figures

# Seconds of wall time as "clock", of the whole machine's CPU as "machine", and of what is measured.
Reading = dict[str, float]


def _fields(stat: Path) -> list[str]:
    """The fields after the program's name, which may hold anything. Empty for a process that is gone."""
    try:
        return stat.read_text().rpartition(")")[2].split()
    except OSError:
        return []


def _seconds(ticks: Iterable[str]) -> float:
    return sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")


def of_process(pid: int) -> float:
    """With the children that it has waited for."""
    return _seconds(_fields(Path(f"/proc/{pid}/stat"))[11:15])


def of_session(leader: int) -> float:
    everyone = map(_fields, Path("/proc").glob("[0-9]*/stat"))
    return sum(_seconds(fields[11:15]) for fields in everyone if fields and int(fields[3]) == leader)


def reading(**used: float) -> Reading:
    user, nice, system, _, _, irq, softirq, steal = Path("/proc/stat").read_text().split()[1:9]
    return {"clock": time.monotonic(), "machine": _seconds([user, nice, system, irq, softirq, steal]), **used}


def cores(before: Reading, after: Reading) -> Figures:
    """`NAME_cores` for each thing measured, and `other_cores` for the rest of the machine."""
    used = {name: after[name] - before[name] for name in after}
    clock, machine = used.pop("clock"), used.pop("machine")
    used["other"] = max(0.0, machine - sum(used.values()))
    return {f"{name}_cores": seconds / clock for name, seconds in used.items()}
