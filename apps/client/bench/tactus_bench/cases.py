"""The links on which calls are compared. Media flows down."""

import shlex
from dataclasses import dataclass, replace
from pathlib import Path

from .figures import Window
from .machine import BenchError
from .proxy import shapes

# The second from which picture quality, frame rate, freezes, delay and link use are measured.
SETTLED = 15
DIP_START, DIP_END = 10, 25
STEADY_KBPS = (300, 600, 1000, 3000)
# The viewers of the mixed room. Each rate is also a steady case, which gives the figures alone.
MIXED_KBPS = (3000, 1000, 300)
MIXED = "mixed"

# The length in seconds, and the proxy's options.
CASES = {
    **{f"steady-{kbps}": f"40 --delay 50 --down {kbps}" for kbps in STEADY_KBPS},
    **{f"loss-{percent}": f"40 --delay 50 --down 3000 --down-loss {percent}" for percent in (5, 20)},
    "clean": "30",
    "rfc8867": "100 --delay 50 --down 0:1000,40:2500,60:600,80:1000",
    "dip": f"55 --delay 50 --down 0:3000,{DIP_START}:60,{DIP_END}:3000",
    "policer": "40 --delay 50 --down 1000 --police --queue 200",
    "jitter": "40 --delay 50 --down 1500 --jitter 30",
    "reorder": "40 --delay 10 --down 10000 --jitter 50 --reorder",
    "bursts": "40 --delay 50 --down 3000 --down-loss 5 --burst 4",
    "far-loss": "40 --delay 150 --down 3000 --down-loss 3",
}
TRACE_CASE = "60 --delay 20 --queue 2000 --down-trace"


@dataclass(frozen=True)
class Case:
    name: str
    window: Window
    link: tuple[str, ...]
    dip_end: int | None = None

    def on_uplink(self) -> "Case":
        """The same link for media that flows up."""
        turned = {"--down": "--up", "--up": "--down"}
        turned |= {old + end: new + end for old, new in turned.items() for end in ("-loss", "-trace")}
        return replace(self, link=tuple(turned.get(word, word) for word in self.link))


def find(name: str, seconds: int | None = None, settled: int = SETTLED) -> Case:
    """A listed case, the path of a trace, or a case spelt out, as in `40 --delay 30 --down 800`."""
    if name in CASES:
        words = CASES[name].split()
    elif name.partition(" ")[0].isdecimal():
        words = shlex.split(name.replace("=", " "))
    elif Path(name).is_file():
        words, name = [*TRACE_CASE.split(), str(Path(name).resolve())], Path(name).name
    else:
        raise BenchError(f"there is no case or trace '{name}'; the cases are {', '.join(CASES)} and {MIXED}")
    shapes(words[1:])
    window = Window(settled, int(words[0]) if seconds is None else seconds)
    if not 0 <= window.start < window.end:
        raise BenchError(f"{name} is measured from second {settled} and lasts {window.end}; change --settle")
    return Case(name, window, tuple(words[1:]), DIP_END if name == "dip" else None)
