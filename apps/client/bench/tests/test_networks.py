import struct
import unittest

from tactus_bench.figures import Window
from tactus_bench.networks.case import Check, all_cases
from tactus_bench.networks.natpmp import LEASE_SECONDS, Service
from tactus_bench.networks.tunnel import longest_gap, seconds_until_prompt


class Checks(unittest.TestCase):
    def test_a_figure_passes_only_within_its_bounds(self) -> None:
        passed = [Check("", value, least=1, most=2).passed for value in (None, 0.9, 1, 2, 2.1)]
        self.assertEqual(passed, [False, False, True, True, False])
        self.assertTrue(Check("", 0, most=2).passed)
        self.assertEqual([Check.that("", holds).passed for holds in (False, True)], [False, True])

    def test_cases_are_found_by_name(self) -> None:
        self.assertEqual(all_cases()["office-up"].ann, "office")


class Figures(unittest.TestCase):
    def test_a_gap_counts_whole_if_it_reaches_into_the_window(self) -> None:
        self.assertEqual(longest_gap([5, 9, 12, 13, 14, 20], Window(10, 14)), 3)

    def test_a_picture_that_never_returns_is_a_gap(self) -> None:
        self.assertEqual(longest_gap([9, 10, 11], Window(10, 20)), 9)

    def test_the_delay_must_stay_low(self) -> None:
        window = Window(10, 15)
        self.assertEqual(seconds_until_prompt({11: 90, 12: 90, 13: 90, 14: 90, 15: 90}, window), 0)
        self.assertEqual(seconds_until_prompt({11: 900, 12: 90, 13: None, 14: 90, 15: 90}, window), 3)
        self.assertIsNone(seconds_until_prompt({11: 90, 12: 90, 13: 90, 14: 90}, window))


class NatPmp(unittest.TestCase):
    def test_a_mapping_lasts_for_its_lease_or_until_it_is_given_back(self) -> None:
        service = Service("198.51.100.1")
        reply = service.answer(struct.pack("!BBHHHI", 0, 1, 0, 4433, 4433, 7200), "192.168.1.2", 1)
        self.assertEqual(reply, struct.pack("!BBHIHHI", 0, 129, 0, 1, 4433, 24433, LEASE_SECONDS))
        self.assertEqual(service.rules(LEASE_SECONDS), ["iifname wan udp dport 24433 dnat to 192.168.1.2:4433"])
        self.assertEqual(service.rules(LEASE_SECONDS + 1), [])
        service.answer(struct.pack("!BBHHHI", 0, 1, 0, 4433, 0, 0), "192.168.1.2", 2)
        self.assertEqual(service.rules(2), [])
