"""The statistics, and the matching of pictures."""

import tempfile
import unittest
from pathlib import Path

import numpy as np

from tactus_bench import cpu, figures
from tactus_bench.figures import Shown, Window
from tactus_bench.machine import BenchError
from tactus_bench.y4m import Clip

WINDOW = Window(10, 20)


def at_10_fps(start, end, height=720):
    return [Shown(tenth / 10, height) for tenth in range(start * 10, end * 10)]


class Statistics(unittest.TestCase):
    def test_a_freeze_counts_only_inside_the_window(self):
        found = figures.smoothness(at_10_fps(0, 5) + at_10_fps(12, 30), WINDOW)
        self.assertEqual(found, {"fps": 8, "frozen_pct": 20})

    def test_no_picture_is_one_long_freeze_with_no_size_or_delay(self):
        self.assertEqual(figures.smoothness([], WINDOW), {"fps": 0, "frozen_pct": 100})
        self.assertIsNone(figures.sizes([], WINDOW)["height"])
        self.assertIsNone(figures.delay([])["delay_ms_p50"])

    def test_sizes_before_the_window_are_no_change(self):
        shown = at_10_fps(0, 10, 180) + at_10_fps(10, 12, 360) + at_10_fps(12, 19, 540) + at_10_fps(19, 20, 360)
        self.assertEqual(figures.sizes(shown, WINDOW), {"height": 540, "size_changes": 2})

    def test_delay_gives_percentiles(self):
        self.assertEqual(figures.delay(range(99, -1, -1)), {"delay_ms_p50": 50, "delay_ms_p95": 95})

    def test_one_picture_after_a_dip_does_not_end_the_stall(self):
        shown = [*at_10_fps(0, 5), Shown(12.5, 180), *at_10_fps(15, 20)]
        self.assertEqual(figures.recovery(shown, 12, WINDOW), {"after_dip_s": 0.5, "after_dip_last_stall_s": 3})

    def test_link_use_leaves_out_the_start_and_refusals_do_not(self):
        second = {"capacity_kbps": 1000, "lost": 0, "queue_ms_p95": 0}
        start = second | {"delivered_kbps": 100, "packets": 50, "overflowed": 50}
        settled = second | {"delivered_kbps": 900, "packets": 100, "overflowed": 0}
        found = figures.link_use([start] * 10 + [settled] * 10 + [start], WINDOW)
        self.assertEqual((found["link_use_pct"], found["refused_pct"]), (90, 25))

    def test_cpu_that_is_not_measured_is_other(self):
        found = cpu.cores({"clock": 5, "machine": 50, "ends": 1}, {"clock": 15, "machine": 57, "ends": 6})
        self.assertEqual(found, {"ends_cores": 0.5, "other_cores": 0.2})


class Matching(unittest.TestCase):
    def clip(self, frames, cut=0):
        path = Path(self.enterContext(tempfile.TemporaryDirectory()), "clip.y4m")
        body = b"".join(b"FRAME\n" + frame.tobytes() + bytes(frame.size // 2) for frame in frames)
        path.write_bytes(b"YUV4MPEG2 W34 H18 F30:1 C420jpeg\n" + body[: len(body) - cut])
        return Clip(path)

    def test_a_noisy_picture_finds_its_frame(self):
        random = np.random.default_rng(1)
        frames = random.integers(0, 200, (70, 18, 34), np.uint8)
        pictures = frames[[69, 0, 33]] + random.integers(0, 30, (3, 18, 34), np.uint8)
        self.assertEqual(self.clip(frames).nearest(pictures), [69, 0, 33])

    def test_a_cut_clip_is_refused(self):
        with self.assertRaises(BenchError):
            self.clip(np.zeros((2, 18, 34), np.uint8), cut=1)
