"""The statistics that both programs are judged by. A figure that has no data is None."""

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import pairwise
from statistics import mean
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from .link import Second

Figures = dict[str, float | None]

# A longer gap between two pictures is a freeze.
FREEZE_SECONDS = 0.2
# After a dip, video has not yet returned while it has gaps longer than this.
STALL_SECONDS = 0.5


class Window(NamedTuple):
    """The seconds of a call that are measured. The call ends with them."""

    start: int
    end: int

    def holds(self, time: float) -> bool:
        return self.start <= time < self.end

    @property
    def seconds(self) -> int:
        return self.end - self.start


class Shown(NamedTuple):
    time: float
    height: int


def percentile(values: Iterable[float], percent: int) -> float | None:
    ordered = sorted(values)
    return ordered[len(ordered) * percent // 100] if ordered else None


def smoothness(pictures: Sequence[Shown], window: Window) -> Figures:
    times = [time for time, _ in pictures if window.holds(time)]
    gaps = (after - before for before, after in pairwise([window.start, *times, window.end]))
    frozen = sum(gap for gap in gaps if gap > FREEZE_SECONDS)
    return {"fps": len(times) / window.seconds, "frozen_pct": 100 * frozen / window.seconds}


def sizes(pictures: Sequence[Shown], window: Window) -> Figures:
    """The commonest height, and how often the height changed."""
    heights = [height for time, height in pictures if window.holds(time)]
    return {
        "height": Counter(heights).most_common(1)[0][0] if heights else None,
        "size_changes": sum(before != after for before, after in pairwise(heights)),
    }


def delay(medians: Sequence[float]) -> Figures:
    """From each second's median delay between capture and showing."""
    return {"delay_ms_p50": percentile(medians, 50), "delay_ms_p95": percentile(medians, 95)}


def recovery(pictures: Sequence[Shown], dip_end: int | None, window: Window) -> Figures:
    """Seconds from the end of a dip to the first picture, and to the end of the last stall."""
    if dip_end is None or dip_end >= window.end:
        return {}
    times = [time for time, _ in pictures if time < window.end]
    stall_ends = [after for before, after in pairwise([0, *times, window.end]) if after - before > STALL_SECONDS]
    return {
        "after_dip_s": next((time - dip_end for time in times if time >= dip_end), None),
        "after_dip_last_stall_s": max([dip_end, *stall_ends]) - dip_end,
    }


def link_use(log: Sequence["Second"], window: Window) -> Figures:
    """Refusals count from the start of the call, since the first seconds are when most happen."""
    whole, settled = log[: window.end], log[window.start : window.end]
    offered = sum(line["packets"] + line["overflowed"] + line["lost"] for line in whole)
    delivered = sum(line["delivered_kbps"] for line in settled)
    capacity = sum(line["capacity_kbps"] for line in settled)
    return {
        "refused_pct": 100 * sum(line["overflowed"] for line in whole) / offered if offered else None,
        "link_use_pct": 100 * delivered / capacity if capacity else None,
        "delivered_kbps": delivered / len(settled) if settled else None,
        "queue_ms_p95": mean(line["queue_ms_p95"] for line in settled) if settled else None,
    }
