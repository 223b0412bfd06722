import unittest

import numpy as np

from tactus_bench.browsers.timing import HERTZ, Sound, Trace, flashes, lips_ms

SPEECH = np.random.default_rng(1).normal(size=10 * HERTZ)
SENT = Trace([102, 105, 108], Sound(100, SPEECH))


class Lips(unittest.TestCase):
    def test_a_flash_is_the_first_bright_picture_after_a_dark_one(self) -> None:
        self.assertEqual(flashes([(0, 235), (1, 16), (2, 230), (3, 235), (4, 20), (5, 235)]), [2, 5])

    def test_late_sound_is_positive_and_a_lost_flash_is_left_out(self) -> None:
        got = Trace([102.1, 108.35], Sound(101.25, -0.5 * SPEECH[HERTZ:]))
        self.assertEqual([round(lag) for lag in lips_ms(SENT, got, 100, 110)], [150, -100])

    def test_silence_is_not_in_step(self) -> None:
        self.assertEqual(lips_ms(SENT, Trace(SENT.flashes, Sound(100, 0 * SPEECH)), 100, 110), [])
