"""One direction of an emulated link: a bottleneck, then random loss, then a delay.

Time is an argument, in seconds. Rates count IP and UDP headers.
"""

import bisect
import random
from dataclasses import dataclass
from pathlib import Path
from typing import TypedDict

from .figures import percentile

IP_UDP_HEADER_BYTES = 28


class Steps:
    """Reads `5` as a constant, and `0:5,30:1` as values that change at those seconds."""

    def __init__(self, text: str) -> None:
        pairs = (part.rpartition(":") for part in text.split(","))
        self.steps = sorted((float(at or 0), float(value)) for at, _, value in pairs)

    def at(self, now: float) -> float:
        return next((value for at, value in reversed(self.steps) if at <= now), self.steps[0][1])


class Trace:
    """Mahimahi's format: each line is a millisecond at which 1500 bytes may pass. It loops."""

    CHANCE_BYTES = 1500

    def __init__(self, milliseconds: list[int]) -> None:
        if not milliseconds or milliseconds[-1] <= 0 or milliseconds != sorted(milliseconds):
            raise ValueError("a trace is a rising list of milliseconds")
        self.times = [millisecond / 1000 for millisecond in milliseconds]

    @classmethod
    def read(cls, path: str) -> "Trace":
        return cls([int(word) for word in Path(path).read_text().split()])

    def passes(self, now: float, spent: int, size: int) -> tuple[float, int]:
        """When a packet would be through, and the trace's bytes that are spent by then."""
        spent = max(spent, self._chances_before(now) * self.CHANCE_BYTES) + size
        laps, index = divmod((spent - 1) // self.CHANCE_BYTES, len(self.times))
        return laps * self.times[-1] + self.times[index], spent

    def kbps(self, second: int) -> float:
        return (self._chances_before(second + 1) - self._chances_before(second)) * self.CHANCE_BYTES * 8 / 1000

    def _chances_before(self, now: float) -> int:
        laps, rest = divmod(now, self.times[-1])
        return int(laps) * len(self.times) + bisect.bisect_left(self.times, rest)


@dataclass(frozen=True)
class Shape:
    """The fields are explained by the proxy's options."""

    capacity: Steps | Trace
    loss_pct: Steps
    burst: float = 1
    delay_ms: float = 0
    jitter_ms: float = 0
    reorder: bool = False
    queue_ms: float = 300
    police: bool = False
    mtu: int = 1500


class Second(TypedDict):
    """A packet counts as it enters the queue, so one second can exceed the capacity."""

    t: int
    direction: str
    capacity_kbps: float
    delivered_kbps: float
    packets: int
    overflowed: int
    lost: int
    queue_ms_p95: float


class Direction:
    def __init__(self, name: str, shape: Shape, seed: int) -> None:
        self.name, self.shape = name, shape
        self.random = random.Random(f"{seed}{name}")
        self.busy_until = self.last_due = 0.0
        self.spent = 0
        self.is_losing = False
        self.bits = self.overflowed = self.lost = 0
        self.waits: list[float] = []

    def due(self, now: float, payload_bytes: int) -> float | None:
        """When the packet comes out, or None if it never does."""
        shape, size = self.shape, payload_bytes + IP_UDP_HEADER_BYTES
        if isinstance(shape.capacity, Trace):
            leaves, spent = shape.capacity.passes(now, self.spent, size)
            wait = leaves - now
        else:
            wait, spent = max(0.0, self.busy_until - now), 0
            leaves = now + wait + size * 8 / (shape.capacity.at(now) * 1000)
        if wait * 1000 > shape.queue_ms:
            self.overflowed += 1
            return None
        self.busy_until, self.spent = leaves, spent
        if shape.police:
            leaves, wait = now, 0.0
        if size > shape.mtu or self._loses(shape.loss_pct.at(now) / 100):
            self.lost += 1
            return None
        self.bits += size * 8
        self.waits.append(wait * 1000)
        delay = (shape.delay_ms + self.random.uniform(0, shape.jitter_ms)) / 1000
        self.last_due = max(0.0 if shape.reorder else self.last_due, leaves + delay)
        return self.last_due

    def report(self, second: int) -> Second:
        """What happened since the last report."""
        capacity = self.shape.capacity
        line = Second(
            t=second,
            direction=self.name,
            capacity_kbps=capacity.kbps(second) if isinstance(capacity, Trace) else capacity.at(second),
            delivered_kbps=round(self.bits / 1000, 1),
            packets=len(self.waits),
            overflowed=self.overflowed,
            lost=self.lost,
            queue_ms_p95=round(percentile(self.waits, 95) or 0.0, 1),
        )
        self.bits = self.overflowed = self.lost = 0
        self.waits = []
        return line

    def _loses(self, share: float) -> bool:
        """Gilbert's model: runs of loss with a mean length of `burst`, and `share` lost in all."""
        if self.shape.burst > 1 and share < 1:
            recover = 1 / self.shape.burst
            share = 1 - recover if self.is_losing else recover * share / (1 - share)
        self.is_losing = self.random.random() < share
        return self.is_losing
